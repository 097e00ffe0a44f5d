// A Request as a source of bytes for the gate.
import { readFrom } from '../gate/source.js';
import type { Bytes } from '../util/bytes.js';

/** Reads a request's body. It takes no lock before the first read: a form's parser may need it. */
export class RequestBody {
  readonly #request: Request;
  #reader: ReadableStreamDefaultReader<unknown> | undefined;
  #hasEnded = false;

  constructor(request: Request) {
    this.#request = request;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** The next bytes, or undefined at the end. It fails with `TRUNCATED` if the client goes away. */
  readonly pull = async (): Promise<Bytes | undefined> => {
    this.#reader ??= this.#lock();
    const bytes = this.#reader && (await readFrom(this.#reader));
    this.#hasEnded = !bytes;
    return bytes;
  };

  /** Tells the server that the rest is not wanted. */
  cancel(): void {
    this.#reader?.cancel().catch(() => undefined);
  }

  #lock(): ReadableStreamDefaultReader<unknown> | undefined {
    const request = this.#request;
    if (request.bodyUsed || request.body?.locked) {
      throw new TypeError('The request was already read, as by a body parser.');
    }
    return request.body?.getReader();
  }
}
