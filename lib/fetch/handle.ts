// Runs a Fetch handler, and holds back its success until the whole package has been verified.
import type { Started } from '../core/operation.js';
import { VerifiedBody } from '../gate/body.js';
import { cutOff } from '../gate/deadlines.js';
import { verdictOf, type Handled } from '../gate/protocol.js';
import type { Header } from '../types.js';
import { isRecord, kindOf } from '../util/arguments.js';
import { deferred } from '../util/async.js';
import { bytesOrText, type Bytes } from '../util/bytes.js';
import { BodyStream } from './body-stream.js';

/** How much of an early answer is kept in memory, so that its status can wait for the package. */
const HELD_LENGTH = 2 ** 20;

/** A handler's answer. */
export interface HandledFetch extends Handled {
  readonly response: Response;
  /** Given where the response may still need the upload: it resolves when that is over. */
  readonly streaming?: Promise<unknown>;
}

/**
 * @internal Calls `handler`.
 *
 * @throws The body's error if it has one, whatever the handler made of it; or else the handler's.
 */
export async function handle(
  accepted: Started<Header>,
  handler: (upload: { header: Header; body: ReadableStream<Bytes> }) => unknown,
  stallTimeout: number,
): Promise<HandledFetch> {
  const verified = new VerifiedBody(accepted);
  const body = new BodyStream(verified, stallTimeout);
  let response: unknown;
  let handled: HandledFetch | undefined;
  try {
    response = await handler({ header: accepted.header, body: body.stream });
    verified.throwIfFailed();
    if (!isResponse(response)) {
      throw new TypeError(`The handler must return a Response; it returned ${kindOf(response)}.`);
    }
    const isFinal = verified.isWhole || response.status >= 400;
    handled = isFinal ? settled(response) : await holdBack(response, body, verified);
    return handled;
  } catch (error) {
    cancelUnsent(response, error).catch(() => undefined);
    verified.throwIfFailed();
    throw error;
  } finally {
    void Promise.resolve(handled?.streaming).then(() => verified.close());
  }
}

function settled(response: Response): HandledFetch {
  return { response, verdict: Promise.resolve({ status: response.status }) };
}

/** An answer's stream may hold a file or a connection. One that has a reader is left to that. */
async function cancelUnsent(response: unknown, reason: unknown): Promise<void> {
  if (isResponse(response) && !response.body?.locked) await response.body?.cancel(reason);
}

/** A success that came before the end of the package waits for it, as far as an answer can. */
async function holdBack(
  response: Response,
  body: BodyStream,
  verified: VerifiedBody,
): Promise<HandledFetch> {
  if (!response.body) {
    await body.finish();
    return settled(response);
  }

  const { stream, full, over, fail } = readAhead(response.body, body, verified);
  try {
    await body.whileRead(Promise.race([full, verified.ended]));
    // A long answer may be made from the body, which then cannot end until the answer is read.
    if (!body.hasReader) await body.finish();
  } catch (error) {
    fail(error);
    throw error;
  }

  const held = new Response(stream, response);
  // A length would let the client take the answer for whole before the stream's end.
  if (!verified.isWhole) held.headers.delete('content-length');
  const whole = verified.ended.then(
    () => undefined,
    () => over,
  );
  const verdict = Promise.race([whole, over]).then((failure) => verdictOf(held.status, failure));
  return { response: held, streaming: over, verdict };
}

/** Queues the start of an answer, in a `stream` that ends only if the package is whole. */
function readAhead(answer: ReadableStream<Bytes>, body: BodyStream, verified: VerifiedBody) {
  const reader = answer.getReader();
  const full = deferred<undefined>();
  const over = deferred<{ error: unknown } | undefined>();
  const stop = (reason: unknown, error = reason) => {
    full.reject(reason);
    over.resolve(verified.isWhole ? undefined : { error });
    reader.cancel(reason).catch(() => undefined);
  };

  async function pull(queue: ReadableStreamDefaultController<Bytes>): Promise<void> {
    const { done, value } = await reader.read();
    if (done) {
      await body.finish();
      queue.close();
      over.resolve(undefined);
    } else {
      queue.enqueue(value);
      if (Number(queue.desiredSize) <= 0) full.resolve(undefined);
    }
  }

  let fail!: (error: unknown) => void;
  const stream = new ReadableStream<Bytes>(
    {
      start(queue) {
        fail = (error) => {
          queue.error(error);
          stop(error);
        };
      },
      pull: (queue) => pull(queue).catch(fail),
      cancel: (reason) => stop(reason, cutOff()),
    },
    // Some runtimes take text in an answer's stream too.
    { highWaterMark: HELD_LENGTH, size: (chunk) => bytesOrText(chunk, 'An answer').length },
  );
  verified.ended.catch(fail);
  return { stream, full: full.promise, over: over.promise, fail };
}

/** Not `instanceof`: some servers put a class of their own in place of the global one. */
function isResponse(value: unknown): value is Response {
  return isRecord(value) && typeof value.status === 'number' && 'headers' in value;
}
