// What tus's stores get wrong, above all where several instances share one. The store is changed
// in place, because the faults are in calls that it makes to itself.
import type { Readable } from 'node:stream';
import { ERRORS, type DataStore } from '@tus/server';
import { isRecord } from '../util/arguments.js';

const DEFAULT_EXPIRY = 24 * 60 * 60 * 1000;

/** The inside of an `S3Store`. */
interface S3Store extends DataStore {
  readonly bucket: string;
  readonly client: { deleteObjects(request: object): Promise<unknown> };
  clearCache(id: string): Promise<void>;
  getMetadata(id: string): Promise<unknown>;
  uploadPart(metadata: { file: { id: string } }, part: Part, number: number): Promise<string>;
  uploadIncompletePart(id: string, part: Part): Promise<string>;
}

type Part = Readable | Uint8Array;

const prepared = new WeakSet<DataStore>();

/** Makes a store fit for a gate. Several gates may share it. */
export function prepareStore(store: DataStore): void {
  if (prepared.has(store)) return;
  prepared.add(store);
  // The stores keep uploads for ever by default, and only a store can list what it holds.
  if (store.getExpiration() === 0) store.getExpiration = () => DEFAULT_EXPIRY;
  tolerateLateAwait(store);
  if (!isS3Store(store)) return;
  reportOutages(store);
  cacheWithinCalls(store);
  storePartsInOrder(store);
}

/** `S3Store.remove` gives up on an upload that is whole, and forgets the tail of one that is not. */
export async function removeLeftovers(store: DataStore, id: string): Promise<void> {
  if (!isS3Store(store)) return;
  const Objects = [id, `${id}.info`, `${id}.part`].map((Key) => ({ Key }));
  await store.client.deleteObjects({ Bucket: store.bucket, Delete: { Objects } });
  await store.clearCache(id);
}

/**
 * `FileStore.deleteExpired` awaits its removals only at its end. One that fails before that, as
 * when another instance was first, would be an unhandled rejection and end the process.
 */
function tolerateLateAwait(store: DataStore): void {
  const remove = store.remove.bind(store);
  store.remove = (id) => {
    const removal = remove(id);
    removal.catch(() => undefined);
    return removal;
  };
}

/** `S3Store.getUpload` takes any failure for a missing upload, at which clients start again. */
function reportOutages(store: S3Store): void {
  const getUpload = store.getUpload.bind(store);
  store.getUpload = async (id) => {
    await store.getMetadata(id).catch((error: unknown) => {
      const names = isRecord(error) ? [error.name, error.Code] : [];
      const isMissing = names.includes('NoSuchKey') || names.includes('NotFound');
      throw isMissing ? ERRORS.FILE_NOT_FOUND : error;
    });
    return getUpload(id);
  };
}

/**
 * `S3Store` caches the record of every upload that it has seen, with no bound, and does not notice
 * when another instance changes or removes one.
 */
function cacheWithinCalls(store: S3Store): void {
  const getUpload = store.getUpload.bind(store);
  const declareLength = store.declareUploadLength.bind(store);
  const write = store.write.bind(store);
  const clearAfter = <T>(id: string, call: Promise<T>) => call.finally(() => store.clearCache(id));
  store.getUpload = (id) => clearAfter(id, getUpload(id));
  store.declareUploadLength = (id, length) => clearAfter(id, declareLength(id, length));
  store.write = (source, id, offset) => clearAfter(id, write(source, id, offset));
}

/**
 * `S3Store` sends a request's parts at once, and takes the sum of those that arrived for the
 * offset. A failure or a crash would leave a hole, and a sound package would be refused as damaged.
 */
function storePartsInOrder(store: S3Store): void {
  const latest = new Map<string, Promise<string>>();
  function inTurn(id: string, part: Part, send: () => Promise<string>): Promise<string> {
    const sent = Promise.resolve(latest.get(id)).then(send, (error: unknown) => {
      if ('destroy' in part) part.destroy();
      throw error;
    });
    latest.set(id, sent);
    return sent;
  }

  const uploadPart = store.uploadPart.bind(store);
  const uploadTail = store.uploadIncompletePart.bind(store);
  const write = store.write.bind(store);
  store.uploadPart = (metadata, part, number) =>
    inTurn(metadata.file.id, part, () => uploadPart(metadata, part, number));
  store.uploadIncompletePart = (id, part) => inTurn(id, part, () => uploadTail(id, part));
  store.write = (source, id, offset) => write(source, id, offset).finally(() => latest.delete(id));
}

function isS3Store(store: unknown): store is S3Store {
  if (!isRecord(store) || !isRecord(store.client) || typeof store.bucket !== 'string') return false;
  const { client, clearCache, getMetadata, uploadPart, uploadIncompletePart } = store;
  const methods = [client.deleteObjects, clearCache, getMetadata, uploadPart, uploadIncompletePart];
  return methods.every((method) => typeof method === 'function');
}
