// The tus protocol, as `@tus/server` speaks it. It has no hook on a request's body, and lets go of
// its lock before an upload is finished, so it is given neither the body nor the lock.
import type { Readable } from 'node:stream';
import { DataStore, ERRORS, Server, type Locker, type Upload } from '@tus/server';
import { fault } from '../errors.js';
import { replyOfTus, type Reply } from './reply.js';
import { tusStatusOf } from './uploads.js';

const EXTENSIONS = /^(creation(-with-upload|-defer-length)?|termination|expiration)$/;
const REQUEST_HEADERS = [
  'content-length',
  'content-type',
  'tus-resumable',
  'upload-concat',
  'upload-defer-length',
  'upload-length',
  'upload-metadata',
  'upload-offset',
];

const done = () => Promise.resolve();
const ALREADY_LOCKED: Locker = { newLock: () => ({ lock: done, unlock: done }) };

/** One request, on one upload. */
export interface TusRequest {
  readonly method: string;
  readonly httpHeader: (name: string) => string | undefined;
  readonly id: string;
  /** The upload's URL, for the answer that creates it. */
  readonly location: string;
  readonly maxLength: number;
  /** Appends the request's body to the upload, and gives the new offset. */
  readonly append: (upload: Upload) => Promise<number>;
  readonly remove: () => Promise<void>;
}

/**
 * Has `@tus/server` answer a request.
 *
 * @returns Its answer, and the upload as the request has left it.
 * @throws What `append` or the store throws.
 */
export async function askTus(
  store: DataStore,
  request: TusRequest,
): Promise<{ reply: Reply; upload: Upload | undefined }> {
  const { method, httpHeader, id, location, maxLength } = request;
  const datastore = new RequestStore(store, request);
  const server = new Server({
    path: '/',
    datastore,
    locker: ALREADY_LOCKED,
    maxSize: maxLength,
    namingFunction: () => id,
    getFileIdFromRequest: () => id,
    generateUrl: () => location,
    onResponseError: throwUnlessOfProtocol,
  });
  const headers = new Headers();
  for (const name of REQUEST_HEADERS) {
    const value = httpHeader(name);
    if (value !== undefined) headers.set(name, value);
  }
  const response = await server.handleWeb(new Request('http://localhost/', { method, headers }));
  return { reply: await replyOfTus(response), upload: datastore.upload };
}

/** tus would show any error's message to the client. It may answer only for wrong use of itself. */
function throwUnlessOfProtocol(_: unknown, error: unknown): undefined {
  if (error === ERRORS.ERR_MAX_SIZE_EXCEEDED) {
    throw fault(
      'LIMIT_EXCEEDED',
      'The upload is longer than this receiver allows (limits.maxSize).',
    );
  }
  const status = tusStatusOf(error);
  if (status === undefined) throw error;
  if (status === 500) throw new Error('The store failed. It may be full.', { cause: error });
}

/** The store as one request sees it. */
class RequestStore extends DataStore {
  upload: Upload | undefined;
  readonly #store: DataStore;
  readonly #request: TusRequest;

  constructor(store: DataStore, request: TusRequest) {
    super();
    this.#store = store;
    this.#request = request;
    // Not concatenation: a part from the middle of a package has no header to be judged by.
    this.extensions = store.extensions.filter((name) => EXTENSIONS.test(name));
  }

  override async create(upload: Upload): Promise<Upload> {
    await this.#store.create(upload);
    return (this.upload = upload);
  }

  /** Always the same object: tus notes in it the offset that it is going to tell the client. */
  override async getUpload(id: string): Promise<Upload> {
    return (this.upload ??= await this.#store.getUpload(id));
  }

  override async write(empty: Readable, id: string): Promise<number> {
    empty.resume();
    return this.#request.append(await this.getUpload(id));
  }

  override declareUploadLength(id: string, length: number): Promise<void> {
    return this.#store.declareUploadLength(id, length);
  }

  override async remove(id: string): Promise<void> {
    await this.#store.getUpload(id);
    await this.#request.remove();
  }

  override getExpiration(): number {
    return this.#store.getExpiration();
  }
}
