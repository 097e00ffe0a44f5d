// Runs a Fetch handler, and holds back its success until the whole package has been verified.
import type { Started } from '../core/operation.js';
import { VerifiedBody } from '../gate/body.js';
import type { Header } from '../types.js';
import { isRecord, kindOf } from '../util/arguments.js';
import { deferred } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';

/** An upload whose header is accepted. */
export interface Upload {
  readonly header: Header;
  /** Verified plaintext. It is complete only when the stream ends. */
  readonly body: ReadableStream<Bytes>;
}

/** Reads an upload's body, and gives the answer. */
export type Handler = (upload: Upload) => Response | PromiseLike<Response>;

/** A handler's answer. */
export interface Handled {
  readonly response: Response;
  /** Given where the response is streamed while the upload is read: it resolves when that is over. */
  readonly streaming?: Promise<void>;
}

/**
 * Calls `handler`.
 *
 * @throws The body's error if it has one, whatever the handler made of it; or else the handler's.
 */
export async function handle(
  accepted: Started<Header>,
  handler: Handler,
  stallTimeout: number,
): Promise<Handled> {
  const verified = new VerifiedBody(accepted);
  const body = new BodyStream(verified, stallTimeout);
  try {
    const response: unknown = await handler({ header: accepted.header, body: body.stream });
    verified.throwIfFailed();
    if (!isResponse(response)) {
      throw new TypeError(`The handler must return a Response; it returned ${kindOf(response)}.`);
    }
    if (verified.isWhole || response.status >= 400) return { response };
    return await holdBack(response, body);
  } catch (error) {
    verified.throwIfFailed();
    throw error;
  }
}

/**
 * A success that came before the end of the body. If it is ready, all of it waits. If it is a
 * stream it may be made from the body, so only its end can wait.
 */
async function holdBack(response: Response, body: BodyStream): Promise<Handled> {
  if (!response.body) {
    await body.finish();
    return { response };
  }

  const reader = response.body.getReader();
  // One after the other: workerd allows a single pending read.
  const firstRead = reader.read();
  const ahead = [firstRead, firstRead.then(() => reader.read())] as const;
  const [first, second] = (await Promise.race([Promise.all(ahead), nextTurn()])) ?? [];
  if (second?.done) {
    await body.finish();
    return { response: new Response(first?.value, response) };
  }

  const reads = [...ahead];
  const over = deferred<undefined>();
  const stream = new ReadableStream<Bytes>({
    async pull(controller) {
      try {
        const { done, value } = await (reads.shift() ?? reader.read());
        if (!done) return controller.enqueue(value);
        await body.finish();
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      over.resolve(undefined);
    },
    cancel(reason) {
      over.resolve(undefined);
      return reader.cancel(reason);
    },
  });
  // A length would let the client take the answer for whole before the stream's end.
  const streamed = new Response(stream, response);
  streamed.headers.delete('content-length');
  return { response: streamed, streaming: over.promise };
}

/** The handler's stream, and the means to see its package to the end. */
class BodyStream {
  readonly stream: ReadableStream<Bytes>;
  readonly #verified: VerifiedBody;
  readonly #stallTimeout: number;
  #isReading = false;
  #isCancelled = false;
  #wake: (() => void) | undefined;

  constructor(verified: VerifiedBody, stallTimeout: number) {
    this.#verified = verified;
    this.#stallTimeout = stallTimeout;
    const pull = async (controller: ReadableStreamDefaultController<Bytes>) => {
      this.#isReading = true;
      const next = await verified.next().finally(() => {
        this.#isReading = false;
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

  /** Waits for the handler's reader, if it still has one, and verifies whatever that leaves. */
  async finish(): Promise<void> {
    const verified = this.#verified;
    while (!verified.isWhole && this.stream.locked && !this.#isCancelled) {
      verified.throwIfFailed();
      await this.#headway();
    }
    // A reader that came later would miss what is discarded here, and take the rest for the whole.
    if (!this.stream.locked) this.stream.getReader();
    while (!verified.isWhole) await verified.next();
  }

  #headway(): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        if (this.#isReading || !this.stream.locked) return resolve();
        const remedy = 'Read it to its end, or cancel it, before you return.';
        reject(new TypeError(`The handler answered, and holds "body" half read. ${remedy}`));
      }, this.#stallTimeout);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

/** Not `instanceof`: some servers put a class of their own in place of the global one. */
function isResponse(value: unknown): value is Response {
  return isRecord(value) && typeof value.status === 'number' && 'headers' in value;
}

function nextTurn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}
