// The way into every gate from a server that turns a Request into a Response: the request becomes a
// `Call`, and the gate's answer is sent so that a client that is still sending gets to read it.
import type { Call, CallOptions } from '../gate/call.js';
import { ClientInput, discard, remainderOf, type Remainder } from '../gate/deadlines.js';
import type { Bounds } from '../gate/options.js';
import type { AnyAnswer } from '../gate/protocol.js';
import { alreadyRead, openWhenReady, uploadReader } from '../gate/source.js';
import { bytesOrText } from '../util/bytes.js';
import type { Cursor } from '../util/stream-reader.js';
import type { HandledFetch } from './handle.js';

/** @internal Takes one request through `serve`, which is the gate. */
export async function serveFetch(
  request: Request,
  bounds: Bounds,
  { source, context }: CallOptions,
  serve: (call: Call<Request>) => Promise<AnyAnswer | HandledFetch>,
): Promise<Response> {
  const body = uploadReader(cursorOf(request));
  const other = source ? openWhenReady(source) : undefined;
  const input = new ClientInput((other ?? body).pull, bounds);
  const clientLeft = () => input.clientLeft();
  // Deno warns whoever touches this signal, since it also aborts after a success there.
  const signal = 'Deno' in globalThis ? undefined : (request as Partial<Request>).signal;
  if (signal?.aborted) clientLeft();
  signal?.addEventListener('abort', clientLeft);
  const call: Call<Request> = {
    request,
    method: request.method,
    url: request.url,
    httpHeader: (name) => request.headers.get(name) ?? undefined,
    input,
    isWholeBody: !source,
    context,
  };

  const answer = await serve(call);
  signal?.removeEventListener('abort', clientLeft);

  /** Discards a bounded part of what is left of the request, and cancels it unless that was all. */
  async function linger(remainder?: Remainder): Promise<void> {
    input.release();
    other?.release();
    if (!body.hasEnded && !(await discard(body.pull, bounds, remainder))) body.cancel();
  }

  if ('response' in answer) {
    void Promise.resolve(answer.streaming).then(() => linger());
    return answer.response;
  }
  const remainder = remainderOf(call, answer.status);
  const lingering = linger(remainder);
  const isUnread = !body.hasEnded && remainder.length !== 0;
  return responseOf(answer, request, isUnread ? lingering : undefined);
}

/** It takes no lock on the body before the first read: a form's parser may need it. */
function cursorOf(request: Request): Cursor {
  let reader: Cursor | undefined;
  return {
    read() {
      if (!reader && (request.bodyUsed || request.body?.locked)) throw alreadyRead();
      reader ??= request.body?.getReader();
      return reader?.read() ?? { done: true };
    },
    cancel: (reason) => reader?.cancel(reason),
  };
}

/** All of the answer goes at once, but it ends after `lingering`: at its end, servers hang up. */
function responseOf(
  { status, headers, body }: AnyAnswer,
  request: Request,
  lingering: Promise<void> | undefined,
): Response {
  const init = { status, headers };
  if (body.length === 0 || request.method === 'HEAD') return new Response(null, init);
  if (!lingering) return new Response(body, init);
  const stream = new ReadableStream({
    start: (controller) => controller.enqueue(bytesOrText(body, 'An answer')),
    pull: (controller) => lingering.then(() => controller.close()),
  });
  return new Response(stream, init);
}
