// What the gate keeps in a tus store. A store has no place for notes that change, so an upload's
// header and its outcome are each the metadata of one more upload, which is never finished. Every
// instance can read those, and they expire as any abandoned upload does.
import { Readable } from 'node:stream';
import { Upload } from '@tus/server';
import { isRecord } from '../util/arguments.js';
import { fromBase64, requireBytes, type Bytes } from '../util/bytes.js';
import type { ReadableStore } from './options.js';
import type { Reply } from './reply.js';
import { prepareStore, removeLeftovers } from './stores.js';

const HOUR = 60 * 60 * 1000;
/** The longest body of a handler's response that is kept to be sent again. */
const MAX_KEPT_BODY = 64 * 1024;

interface KeptReply {
  readonly status: number;
  readonly headers: [string, string][];
  readonly body: string;
}

export class Uploads {
  readonly store: ReadableStore;
  #sweeping: NodeJS.Timeout | undefined;

  constructor(store: ReadableStore) {
    this.store = store;
    prepareStore(store);
  }

  /** Removes what has expired, now and from now on. It keeps no process alive. */
  startSweeping(report: (error: unknown) => void): void {
    if (this.#sweeping) return;
    const sweep = () => void unlessMissing(this.store.deleteExpired()).catch(report);
    this.#sweeping = setInterval(sweep, Math.min(this.store.getExpiration(), HOUR)).unref();
    sweep();
  }

  /** Keeps a header apart from its upload, which some stores cannot read until it is whole. */
  async keepHeader(id: string, header: Bytes): Promise<void> {
    await unlessMissing(this.store.remove(`header-${id}`));
    await this.#keep(`header-${id}`, Buffer.from(header).toString('base64'));
  }

  async header(id: string): Promise<Bytes | undefined> {
    const note = await this.#note(`header-${id}`);
    return note ? fromBase64(note) : undefined;
  }

  /** Keeps an upload's last answer for a client that did not get it. Cookies are not stored. */
  keepOutcome(id: string, { status, headers, body }: Reply): Promise<void> {
    const bytes = Buffer.from(body);
    const fits = bytes.length <= MAX_KEPT_BODY;
    const leftOut = fits ? /^set-cookie$/ : /^(set-cookie$|content-)/;
    const kept: KeptReply = {
      status,
      headers: [...headers].filter(([name]) => !leftOut.test(name)),
      body: fits ? bytes.toString('base64') : '',
    };
    return this.#keep(`outcome-${id}`, JSON.stringify(kept));
  }

  async outcome(id: string): Promise<Reply | undefined> {
    const note = await this.#note(`outcome-${id}`);
    if (!note) return undefined;
    const { status, headers, body } = JSON.parse(note) as KeptReply;
    return { status, headers: new Headers(headers), body: fromBase64(body) };
  }

  /** A whole upload's bytes. A store that gives too few is at fault, and not the package. */
  async *read(id: string, size: number): AsyncGenerator<Bytes, void> {
    let length = 0;
    for await (const chunk of await this.#open(id, size)) {
      const bytes = requireBytes(chunk, "Each chunk of the store's read()");
      length += bytes.length;
      yield bytes;
    }
    if (length !== size) throw new Error(`The store gave ${length} of an upload's ${size} bytes.`);
  }

  /** Removes all of an upload but its outcome. */
  async remove(id: string): Promise<void> {
    await unlessMissing(this.store.remove(id));
    await removeLeftovers(this.store, id);
    await unlessMissing(this.store.remove(`header-${id}`));
  }

  async #open(id: string, size: number): Promise<AsyncIterable<unknown>> {
    const read = async () => (await this.store.read(id)) as AsyncIterable<unknown>;
    return read().catch(async (error: unknown) => {
      // After a crash S3 may have all the parts, not yet joined. An empty write joins them.
      await this.store.write(Readable.from([]), id, size).catch(() => {
        throw error;
      });
      return read();
    });
  }

  async #keep(name: string, note: string): Promise<void> {
    await this.store.create(new Upload({ id: name, size: 1, offset: 0, metadata: { note } }));
  }

  async #note(name: string): Promise<string | null | undefined> {
    return (await unlessMissing(this.store.getUpload(name)))?.metadata?.note;
  }
}

/** The HTTP status in one of the plain objects that tus throws. */
export function tusStatusOf(error: unknown): number | undefined {
  return isRecord(error) && typeof error.status_code === 'number' ? error.status_code : undefined;
}

async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    const status = tusStatusOf(error);
    if (status === 404 || status === 410) return undefined;
    throw error;
  }
}
