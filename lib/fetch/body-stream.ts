// A verified body as a web stream, for a Fetch handler.
import type { VerifiedBody } from '../gate/body.js';
import { deferred } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';

/** The handler's stream, and the means to see its package to the end. */
export class BodyStream {
  readonly stream: ReadableStream<Bytes>;
  readonly #verified: VerifiedBody;
  readonly #stallTimeout: number;
  #reads = 0;
  #isReading = false;
  #isFinishing = false;
  #isCancelled = false;
  #wake: (() => void) | undefined;

  constructor(verified: VerifiedBody, stallTimeout: number) {
    this.#verified = verified;
    this.#stallTimeout = stallTimeout;
    const pull = async (controller: ReadableStreamDefaultController<Bytes>) => {
      this.#isReading = true;
      const next = await verified.next().finally(() => {
        this.#isReading = false;
        this.#reads++;
        this.#wake?.();
      });
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    };
    const cancel = () => {
      this.#isCancelled = true;
      this.#wake?.();
    };
    this.stream = new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
  }

  /** Whether the handler holds the stream, and may take more from it. */
  get hasReader(): boolean {
    return this.stream.locked && !this.#isCancelled;
  }

  /**
   * Waits for `work`, which may need the package's end, for as long as somebody reads toward that.
   *
   * @throws TypeError if the handler holds the stream and has stopped reading.
   */
  async whileRead(work: Promise<void>): Promise<void> {
    const idle = deferred<undefined>();
    let reads = this.#reads;
    const timer = setInterval(() => {
      if (this.#isFinishing || this.#isReading || reads !== this.#reads) reads = this.#reads;
      else if (this.hasReader) idle.reject(halfRead());
      else idle.resolve(undefined);
    }, this.#stallTimeout);
    await Promise.race([work, idle.promise]).finally(() => clearInterval(timer));
  }

  /** Waits for the handler's reader, if it still has one, and verifies whatever that leaves. */
  async finish(): Promise<void> {
    const verified = this.#verified;
    this.#isFinishing = true;
    while (!verified.isWhole && this.hasReader) {
      verified.throwIfFailed();
      await this.#headway();
    }
    // A reader that came later would miss what is discarded here, and take the rest for the whole.
    if (!this.stream.locked) this.stream.getReader();
    while (!verified.isWhole) await verified.next();
  }

  /** Resolves after the reader's next read. It fails if the reader asks for nothing in time. */
  #headway(): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        if (this.#isReading || !this.hasReader) resolve();
        else reject(halfRead());
      }, this.#stallTimeout);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

function halfRead(): TypeError {
  const remedy = 'Read it to its end, or cancel it, before you return.';
  return new TypeError(`The handler answered, and holds "body" half read. ${remedy}`);
}
