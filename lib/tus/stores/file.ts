// `FileStore` of @tus/file-store, which takes every failure to read or remove a file for a file
// that is not there. It is changed in place, because the faults are in calls that it makes itself.
import { ReadStream } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { READ_SIZE } from '../../node/fs/input.js';
import { free } from '../../node/free.js';
import { isRecord } from '../../util/arguments.js';
import { Store, type ReadableStore } from './store.js';

/** Its public members. The default `configstore` keeps a JSON file for each upload. */
interface FileStore extends ReadableStore {
  readonly directory: string;
  readonly configstore: { readonly directory?: unknown; get(id: string): Promise<unknown> };
}

export function isFileStore(store: unknown): store is FileStore {
  if (!isRecord(store) || !isRecord(store.configstore)) return false;
  return typeof store.directory === 'string' && typeof store.configstore.get === 'function';
}

export class StoreOnDisk extends Store<FileStore> {
  constructor(tus: FileStore) {
    super(tus);
    const { configstore } = tus;
    const { directory } = configstore;
    if (typeof directory === 'string') {
      const get = configstore.get.bind(configstore);
      configstore.get = async (id) => (await get(id)) ?? readRecord(join(directory, `${id}.json`));
    }

    // `deleteExpired` awaits its removals only at its end. One that fails before that, as when
    // another instance was first, would be an unhandled rejection and end the process.
    const remove = tus.remove.bind(tus);
    tus.remove = (id) => {
      const removal = remove(id);
      removal.catch(() => undefined);
      return removal;
    };
  }

  override async remove(name: string): Promise<void> {
    await super.remove(name);
    // If the file is still there, this fails with the true reason.
    await rm(join(this.tus.directory, name), { force: true });
  }

  protected override async open(id: string, size: number): Promise<unknown> {
    const stream = await super.open(id, size);
    const isOursAlone = stream instanceof ReadStream && stream.listenerCount('data') === 0;
    return isOursAlone && size > READ_SIZE ? largePieces(stream) : stream;
  }
}

/** By default a file comes in 64 KiB, and their trips and their garbage cost more than the cipher. */
async function* largePieces(stream: ReadStream): AsyncGenerator<Buffer> {
  // To ask for more than a stream's mark raises that mark.
  const first = stream.read(READ_SIZE) as Buffer | null;
  if (first) stream.unshift(first);
  for await (const piece of stream as AsyncIterable<Buffer>) {
    yield piece;
    free(piece, READ_SIZE);
  }
}

/** Undefined if there is no such file, or if a crash or a full disk left only a part of it. */
async function readRecord(path: string): Promise<unknown> {
  try {
    return JSON.parse(await readFile(path, 'utf8'));
  } catch (error) {
    if (error instanceof SyntaxError || (isRecord(error) && error.code === 'ENOENT')) return;
    throw error;
  }
}
