// How uploads have ended. An outcome is a note in the store, where every instance finds it.
import type { Upload } from '@tus/server';
import { DROPPED_HEADER } from '../gate/resumable.js';
import { fromBase64 } from '../util/bytes.js';
import { headerNote } from './checks.js';
import type { Extent } from './protocol.js';
import { Recent } from './recent.js';
import type { Reply } from './reply.js';
import type { Store } from './stores/index.js';

/** The longest body of a handler's response that is kept to be sent again. */
const MAX_KEPT_BODY = 1024 * 1024;
/** How many outcomes wait in memory for a store that fails. */
const MAX_UNSAVED = 128;

/** As it is stored, in JSON. Earlier releases read it too, so fields can only be added. */
export interface Outcome {
  readonly status: number;
  readonly headers: [string, string][];
  /** In base64. */
  readonly body: string;
  readonly upload?: Extent | undefined;
}

export class Outcomes {
  readonly #store: Store;
  readonly #unsaved = new Recent<Outcome>(MAX_UNSAVED);

  constructor(store: Store) {
    this.#store = store;
  }

  /**
   * Stores an upload's last answer, without its cookies, and only then removes the upload.
   *
   * @throws The store's failure. This process still knows the outcome, and tries again later.
   */
  keep({ id, offset, size, metadata }: Upload, { status, headers, body }: Reply): Promise<void> {
    const bytes = Buffer.from(body);
    const fits = bytes.length <= MAX_KEPT_BODY;
    const leftOut = fits ? /^set-cookie$/ : /^(set-cookie$|content-)/;
    const kept = [...headers].filter(([name]) => !leftOut.test(name));
    if (!fits) kept.push([DROPPED_HEADER, String(bytes.length)]);
    return this.#save(id, {
      status,
      headers: kept,
      body: fits ? bytes.toString('base64') : '',
      upload: { offset, size, metadata },
    });
  }

  async find(id: string): Promise<Outcome | undefined> {
    if (this.#unsaved.has(id)) return this.#unsaved.get(id);
    const note = await this.#store.note(`outcome-${id}`);
    if (!note) return undefined;
    const outcome = JSON.parse(note) as Outcome;
    // An earlier release kept only this header, and only with a success.
    const size = Number(new Headers(outcome.headers).get('upload-offset'));
    return outcome.upload || !size ? outcome : { ...outcome, upload: { offset: size, size } };
  }

  /** Tries again to store what only this process knows: the outcome of one upload, or of all. */
  async saveAgain(only?: string): Promise<void> {
    const unsaved = [...this.#unsaved].filter(([id]) => id === (only ?? id));
    for (const [id, outcome] of unsaved) await this.#save(id, outcome);
  }

  /** Removes all of an upload but its outcome. */
  async removeUpload(id: string): Promise<void> {
    await this.#store.remove(id);
    await this.#store.remove(headerNote(id));
  }

  async #save(id: string, outcome: Outcome): Promise<void> {
    await this.#store.keepNote(`outcome-${id}`, JSON.stringify(outcome)).catch((error: unknown) => {
      this.#unsaved.set(id, outcome);
      throw error;
    });
    this.#unsaved.delete(id);
    await this.removeUpload(id);
  }
}

/** An upload's last answer, once more. */
export function repeat({ status, headers, body }: Outcome, report: (error: Error) => void): Reply {
  const reply = { status, headers: new Headers(headers), body: fromBase64(body) };
  const length = reply.headers.get(DROPPED_HEADER);
  if (length !== null) {
    const what = `A client lost the handler's response, and gets it again without its ${length} bytes`;
    report(new Error(`${what}: only a body of up to ${MAX_KEPT_BODY} bytes is kept.`));
  }
  return reply;
}
