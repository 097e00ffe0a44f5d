// `S3Store` of @tus/s3-store. No other file uses its protected members or knows its objects' names.
// Checked against version 2.0.7. Any other is taken if it has the same shape, and
// spec/tus/stores.spec.ts fails when they change.
//
// An upload ID is a record (ID.info), a multipart upload that becomes the object ID when it is
// whole, and the bytes that are still too few to be a part (ID.part).
import { Readable } from 'node:stream';
import type { Upload } from '@tus/server';
import { isRecord } from '../../util/arguments.js';
import { Store, type ReadableStore } from './store.js';

/** The records that a gate writes: of an upload, or of a note about one. */
const OUR_RECORD = /^((?:[a-z]+-)?[\da-f]{64})\.info$/;

interface Info {
  readonly file: Upload;
  readonly 'upload-id': string;
}

interface Client {
  abortMultipartUpload(request: object): Promise<unknown>;
  deleteObjects(request: object): Promise<{ Errors?: { Key?: string; Code?: string }[] }>;
  headObject(request: object): Promise<{ ContentLength?: number }>;
  listParts(request: object): Promise<object>;
  listObjectsV2(request: object): Promise<{
    Contents?: { Key: string; LastModified: Date }[];
    NextContinuationToken?: string;
  }>;
}

interface S3Store extends ReadableStore {
  readonly bucket: string;
  readonly client: Client;
  readonly maxMultipartParts: number;
  readonly maxUploadSize: number;
  readonly minPartSize: number;
  calcOptimalPartSize(size: number | undefined): number;
  clearCache(id: string): Promise<void>;
  getMetadata(id: string): Promise<Info>;
  uploadIncompletePart(id: string, part: Readable): Promise<string>;
  uploadPart(info: Info, part: Readable, number: number): Promise<string>;
  uploadParts: (info: Info, source: Readable, number: number, offset: number) => Promise<number>;
}

const SHAPE = {
  bucket: 'string',
  client: 'object',
  maxMultipartParts: 'number',
  maxUploadSize: 'number',
  minPartSize: 'number',
  calcOptimalPartSize: 'function',
  clearCache: 'function',
  getMetadata: 'function',
  uploadIncompletePart: 'function',
  uploadPart: 'function',
  uploadParts: 'function',
};

/** The members that this file uses and the store does not have. */
export function missingOfS3Store(store: object): string[] {
  return Object.entries(SHAPE)
    .filter(([name, type]) => typeof Reflect.get(store, name) !== type)
    .map(([name]) => name);
}

export function isS3Store(store: object): store is S3Store {
  return missingOfS3Store(store).length === 0;
}

export class StoreInS3 extends Store<S3Store> {
  constructor(tus: S3Store) {
    super(tus);
    const { uploadParts } = tus;
    tus.uploadParts = (info, source, number, offset) => {
      const changes = { ...partSizes(tus, info.file.size, number, offset), ...partsInOrder(tus) };
      return uploadParts.call(Object.setPrototypeOf(changes, tus), info, source, number, offset);
    };
  }

  override find(id: string): Promise<Upload | undefined> {
    return this.#uncached(id, async () => {
      // `getUpload` takes any failure to read the record for a missing upload.
      if (!(await unlessMissing(this.tus.getMetadata(id)))) return undefined;
      const upload = await super.find(id);
      // Another request may have emptied the cache in between, so that the record was read again.
      if (!upload && (await this.#record(id))) throw new Error('The bucket failed for a moment.');
      if (!upload) return undefined;
      // Parts are gone once they are joined or aborted. `getUpload` cannot tell which: it gives an
      // offset of 0 on SeaweedFS, and on AWS the declared size, if there is one.
      const { offset, size } = upload;
      if (!offset || (offset === size && !(await this.#isOpen(id)))) {
        upload.offset = (await this.#joinedLength(id)) ?? 0;
      }
      return upload;
    });
  }

  override declareLength(id: string, length: number): Promise<void> {
    return this.#uncached(id, () => super.declareLength(id, length));
  }

  override async append(id: string, offset: number, source: Readable): Promise<number> {
    try {
      return await this.#uncached(id, () => super.append(id, offset, source));
    } catch (error) {
      // A lifecycle rule has aborted it. Its record alone would fail every request until it expired.
      const isAborted = isCalled(error, 'NoSuchUpload') && !(await this.#joinedLength(id));
      if (isAborted) await this.remove(id);
      throw error;
    }
  }

  /**
   * `S3Store.remove` gives up on an upload that is whole, forgets ID.part, and does not look at the
   * result for each key. The record goes last, so that a sweep finds what a failure leaves.
   */
  override async remove(name: string): Promise<void> {
    await this.#abortParts(name);
    await this.#delete(name, `${name}.part`);
    await this.#delete(`${name}.info`);
  }

  /** A note needs only the record, and buckets limit or charge for open multipart uploads. */
  override async keepNote(name: string, note: string): Promise<void> {
    await super.keepNote(name, note);
    await this.#abortParts(name);
  }

  override async note(name: string): Promise<string | undefined> {
    return (await this.#record(name))?.file.metadata?.note ?? undefined;
  }

  /**
   * `deleteExpired` finds only open multipart uploads, and only where their listing has dates. It
   * is left with those whose record was never written.
   */
  override async sweep(): Promise<void> {
    const { client, bucket: Bucket } = this.tus;
    const failures: unknown[] = [];
    let ContinuationToken: string | undefined;
    do {
      const page = await client.listObjectsV2({ Bucket, ContinuationToken });
      for (const { Key, LastModified } of page.Contents ?? []) {
        const name = OUR_RECORD.exec(Key)?.[1];
        if (!name || Date.now() - LastModified.getTime() <= this.expiry) continue;
        await this.remove(name).catch((error: unknown) => (failures[0] ??= error));
      }
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
    if (failures.length > 0) throw failures[0];
    await unlessMissing(super.sweep());
  }

  /** After a crash the bucket may have all the parts, not yet joined. An empty write joins them. */
  protected override async open(id: string, size: number): Promise<unknown> {
    const whole = await unlessMissing(super.open(id, size));
    if (whole) return whole;
    await this.append(id, size, Readable.from([]));
    return super.open(id, size);
  }

  async #isOpen(Key: string): Promise<boolean> {
    const { client, bucket: Bucket } = this.tus;
    const { 'upload-id': UploadId } = await this.tus.getMetadata(Key);
    return Boolean(await unlessMissing(client.listParts({ Bucket, Key, UploadId, MaxParts: 1 })));
  }

  async #joinedLength(Key: string): Promise<number | undefined> {
    const { client, bucket: Bucket } = this.tus;
    return (await unlessMissing(client.headObject({ Bucket, Key })))?.ContentLength;
  }

  #record(name: string): Promise<Info | undefined> {
    return this.#uncached(name, () => unlessMissing(this.tus.getMetadata(name)));
  }

  /** `S3Store` caches every record, with no bound, and misses what other instances change. */
  #uncached<T>(id: string, call: () => Promise<T>): Promise<T> {
    return call().finally(() => this.tus.clearCache(id));
  }

  async #abortParts(Key: string): Promise<void> {
    const { client, bucket: Bucket } = this.tus;
    const UploadId = (await this.#record(Key))?.['upload-id'];
    if (UploadId) await unlessMissing(client.abortMultipartUpload({ Bucket, Key, UploadId }));
  }

  /** S3 answers 200 even if it has deleted none of them. */
  async #delete(...keys: string[]): Promise<void> {
    const { client, bucket: Bucket } = this.tus;
    const Delete = { Objects: keys.map((Key) => ({ Key })) };
    const { Errors = [] } = await client.deleteObjects({ Bucket, Delete });
    const kept = Errors.find(({ Code }) => Code !== 'NoSuchKey');
    if (kept)
      throw new Error(`The bucket did not delete ${String(kept.Key)}: ${String(kept.Code)}.`);
  }
}

/**
 * The part sizes for one request. `S3Store` counts on full parts, but makes a part of the end of
 * each request too, and so runs out of part numbers. Here no part but the last is smaller than the
 * bytes that are left, divided by the numbers that are left.
 */
function partSizes(tus: S3Store, size: number | undefined, number: number, offset: number) {
  const numbersLeft = Math.max(1, tus.maxMultipartParts - number + 1);
  const needed = Math.ceil(((size ?? tus.maxUploadSize) - offset) / numbersLeft);
  // Bytes that are too few for a part are sent to the bucket again with each request. So an upload
  // of unknown length is taken for a huge one only once it has used half of the numbers.
  const isEarly = size === undefined && number <= tus.maxMultipartParts / 2;
  return {
    minPartSize: Math.max(tus.minPartSize, isEarly ? 0 : needed),
    calcOptimalPartSize: () => Math.max(tus.calcOptimalPartSize(size), needed),
  };
}

/**
 * `S3Store` sends a request's parts at once, and takes the sum of those that arrived for the
 * offset. A failure or a crash would leave a hole, and a sound package would be refused as damaged.
 */
function partsInOrder(tus: S3Store): Pick<S3Store, 'uploadPart' | 'uploadIncompletePart'> {
  let latest = Promise.resolve('');
  const inTurn = (part: Readable, send: () => Promise<string>) =>
    (latest = latest.then(send, (error: unknown) => {
      part.destroy();
      throw error;
    }));
  return {
    uploadPart: (info, part, number) => inTurn(part, () => tus.uploadPart(info, part, number)),
    uploadIncompletePart: (id, part) => inTurn(part, () => tus.uploadIncompletePart(id, part)),
  };
}

async function unlessMissing<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (isCalled(error, 'NoSuchKey', 'NoSuchUpload', 'NotFound')) return;
    throw error;
  }
}

function isCalled(error: unknown, ...names: unknown[]): boolean {
  return isRecord(error) && (names.includes(error.name) || names.includes(error.Code));
}
