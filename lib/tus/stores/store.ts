// What the gate needs of a store, by the methods that every store of `@tus/server` has.
import type { Readable } from 'node:stream';
import { Upload, type DataStore } from '@tus/server';
import { isRecord } from '../../util/arguments.js';
import type { Eventually } from '../../util/async.js';
import { requireBytes, type Bytes } from '../../util/bytes.js';

const DEFAULT_EXPIRY = 24 * 60 * 60 * 1000;

/** A store of `@tus/server` that can give an upload back. */
export type ReadableStore = DataStore & { read(id: string): Eventually<unknown> };

/** Uploads, and notes about them. A method that rejects has met a failure that may pass. */
export class Store<S extends ReadableStore = ReadableStore> {
  protected readonly tus: S;

  constructor(tus: S) {
    this.tus = tus;
    // The stores keep uploads for ever by default, and only a store can list what it holds.
    if (tus.getExpiration() === 0) tus.getExpiration = () => DEFAULT_EXPIRY;
  }

  /** The tus extensions that the store supports. */
  get extensions(): readonly string[] {
    return this.tus.extensions;
  }

  /** How many milliseconds an upload or a note lasts. */
  get expiry(): number {
    return this.tus.getExpiration();
  }

  async create(upload: Upload): Promise<void> {
    await this.tus.create(upload).catch(fail);
  }

  /** Resolves to undefined only if the upload is surely not there. */
  find(id: string): Promise<Upload | undefined> {
    return this.tus.getUpload(id).catch(failUnlessMissing);
  }

  declareLength(id: string, length: number): Promise<void> {
    return this.tus.declareUploadLength(id, length).catch(fail);
  }

  /** Resolves to the new offset. */
  append(id: string, offset: number, source: Readable): Promise<number> {
    return this.tus.write(source, id, offset).catch(fail);
  }

  /**
   * A whole upload's bytes, of which each piece holds until the next is asked for. A store that
   * gives too few is at fault, and not the package.
   */
  async *read(id: string, size: number): AsyncGenerator<Bytes, void> {
    let length = 0;
    for await (const chunk of (await this.open(id, size).catch(fail)) as AsyncIterable<unknown>) {
      const bytes = requireBytes(chunk, "Each chunk of the store's read()");
      length += bytes.length;
      yield bytes;
    }
    if (length !== size) throw new Error(`The store gave ${length} of an upload's ${size} bytes.`);
  }

  /** Removes an upload or a note, if it is there. */
  async remove(name: string): Promise<void> {
    await this.tus.remove(name).catch(failUnlessMissing);
  }

  /**
   * A store has no place for notes, so each is the metadata of one more upload, which is never
   * finished. Every instance can read it, and it expires as any abandoned upload does.
   */
  keepNote(name: string, note: string): Promise<void> {
    return this.create(new Upload({ id: name, size: 1, offset: 0, metadata: { note } }));
  }

  async note(name: string): Promise<string | undefined> {
    return (await this.find(name))?.metadata?.note ?? undefined;
  }

  /** Removes what has expired. Another instance may be doing the same. */
  async sweep(): Promise<void> {
    await this.tus.deleteExpired().catch(failUnlessMissing);
  }

  protected open(id: string, size: number): Promise<unknown>;
  protected async open(id: string): Promise<unknown> {
    return await this.tus.read(id);
  }
}

/** tus throws plain objects, each with the HTTP status that its own server would answer. */
function statusOf(error: unknown): unknown {
  return isRecord(error) ? error.status_code : undefined;
}

function fail(cause: unknown): never {
  if (statusOf(cause) === undefined) throw cause;
  const hint = statusOf(cause) === 500 ? ' It may be full.' : '';
  throw new Error(`The store failed.${hint}`, { cause });
}

function failUnlessMissing(error: unknown): undefined {
  if (statusOf(error) !== 404 && statusOf(error) !== 410) fail(error);
}
