// The way into every gate from node:http and node:http2: a request becomes a `Call`, and the gate's
// answer is sent so that a client that is still sending gets to read it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Call, CallOptions } from '../gate/call.js';
import { ClientInput, discard, remainderOf, type Remainder } from '../gate/deadlines.js';
import type { Bounds } from '../gate/options.js';
import type { AnyAnswer, Handled } from '../gate/protocol.js';
import { alreadyRead, openPortable, openWhenReady, uploadReader } from '../gate/source.js';
import { wasReset } from '../node/fs/http-ends.js';
import { isNodeStream, nodeCursor } from '../node/fs/stream-source.js';
import type { Bytes } from '../util/bytes.js';
import { StreamReader } from '../util/stream-reader.js';

/** A request of `node:http`, or of the compatibility API of `node:http2`. */
export type NodeRequest = IncomingMessage | Http2ServerRequest;
/** The response that goes with it. */
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** A handler may have set these for its own content. They would misdescribe the gate's. */
const CONTENT_HEADERS =
  /^(content-(?!security-policy)|(transfer-encoding|trailer|etag|last-modified|location|expires|(repr-)?digest)$)/;

/** Node refuses these on HTTP/2, but keeps them on the response whose `writeHead` it refused. */
const HTTP1_HEADERS = /^(keep-alive|(proxy-)?connection|upgrade|te|http2-settings)$/;

/**
 * @internal Takes one request through a gate.
 *
 * @param serve - The gate. It gives `Handled` where the handler writes the response itself.
 */
export async function serveNode<R extends NodeRequest>(
  request: R,
  response: NodeResponse,
  bounds: Bounds,
  { source, context }: CallOptions,
  serve: (call: Call<R>) => Promise<AnyAnswer | Handled>,
): Promise<void> {
  const opened = openWhenReady(source ?? request, (ready) => {
    if (ready === request && request.readableDidRead) throw alreadyRead();
    return isNodeStream(ready) ? uploadReader(nodeCursor(ready)) : openPortable(ready);
  });
  const input = new ClientInput(opened.pull, bounds);
  let isServed = false;
  onClientGone(request, response, () => {
    if (isServed) return;
    input.clientLeft();
    // A form's parser would wait for the rest of its file for ever.
    if (source && hasBrokenOff(request)) input.release();
  });
  const call: Call<R> = {
    request,
    method: request.method ?? '',
    url: request.url ?? '',
    httpHeader: (name) => request.headers[name]?.toString(),
    input,
    isWholeBody: !source,
    context,
  };

  const answer = await serve(call);
  isServed = true;
  input.release();
  opened.release();

  if (response.writableEnded) void linger(request, response, bounds);
  else if ('verdict' in answer) void lingerOnceAnswered(request, response, bounds);
  else if (response.headersSent) breakOff(response);
  else send(request, response, answer, bounds, remainderOf(call, answer.status));
}

/** Whether the client went away before its request ended. */
export function hasBrokenOff(request: NodeRequest): boolean {
  return (request.destroyed && !request.readableEnded) || wasReset(request);
}

/** Calls `listener` if the client goes away unanswered, or has. */
function onClientGone(request: NodeRequest, response: NodeResponse, listener: () => void): void {
  const check = () => {
    if (hasBrokenOff(request) || (response.destroyed && !response.writableEnded)) listener();
  };
  request.on('close', check);
  response.on('close', check);
  check();
}

/** Answers, and then deals with the rest of the request. Nothing else may be reading it. */
function send(
  request: NodeRequest,
  response: NodeResponse,
  { status, headers, body }: AnyAnswer,
  bounds: Bounds,
  remainder: Remainder,
): void {
  const isGatesOwn = typeof body === 'string';
  for (const name of response.getHeaderNames()) {
    const isStale = isGatesOwn && CONTENT_HEADERS.test(name);
    if (isStale || (isHttp2(response) && HTTP1_HEADERS.test(name))) response.removeHeader(name);
  }
  const mustClose = !isHttp2(response) && !request.complete;
  if (mustClose) response.setHeader('connection', 'close');
  if (!isHttp2(response)) response.statusMessage = '';
  try {
    response.writeHead(status, Symbol.iterator in headers ? merge(response, headers) : headers);
  } catch {
    // Another of the application's headers cannot be sent, so no answer can.
    breakOff(response);
    return;
  }

  const output: Writable = response;
  // A write takes the headers along, in one packet.
  if (body.length > 0 && request.method !== 'HEAD') output.write(body);
  else if (mustClose) response.flushHeaders();
  const lingering = linger(request, response, bounds, remainder);
  // At end() Node would close at once, and closing on unread data resets the connection.
  if (mustClose) void lingering.then(() => output.end());
  else output.end();
}

/** Adds a handler's cookies to the application's, and keeps the CORS that the application has set. */
function merge(response: NodeResponse, headers: Headers): Record<string, string> {
  const cookies = headers.getSetCookie();
  if (cookies.length > 0) response.appendHeader('set-cookie', cookies);
  const isSet = (name: string) =>
    name === 'access-control-allow-origin' && response.hasHeader(name);
  return Object.fromEntries([...headers].filter(([name]) => name !== 'set-cookie' && !isSet(name)));
}

/** Discards a bounded part of what is left of a request, and hangs up unless that was all of it. */
async function linger(
  request: NodeRequest,
  response: NodeResponse,
  bounds: Bounds,
  remainder?: Remainder,
): Promise<void> {
  request.unpipe();
  if (!isComplete(request)) {
    // Most refused clients hang up, and an error of ours for each would only cost time.
    const rest = new StreamReader(nodeCursor(request), { toBytes: (chunk) => chunk as Bytes });
    // It may have ended just past the bound, and its connection then serves the next request.
    if (!(await discard(rest.pull, bounds, remainder)) && !isComplete(request)) {
      hangUp(request, response);
    }
    rest.release();
  }
  // Node keeps a request, and on HTTP/2 its stream, until what it has buffered is read.
  request.resume();
}

/** `linger`, for a handler that has returned and is yet to answer. The client's time begins then. */
async function lingerOnceAnswered(
  request: NodeRequest,
  response: NodeResponse,
  bounds: Bounds,
): Promise<void> {
  await answered(response);
  await linger(request, response, bounds);
}

/** Resolves once a response has been sent, or no longer can be. */
export async function answered(response: NodeResponse): Promise<void> {
  // An HTTP/2 response itself finishes only when its request has too.
  const output = isHttp2(response) ? response.stream : response;
  await finished(output, { readable: false }).catch(() => undefined);
}

/** Fails an answer that is under way, so that half of it cannot pass for the whole. */
function breakOff(response: NodeResponse): void {
  // Without an error, HTTP/2 would tell the client that all is well.
  response.destroy(isHttp2(response) ? new Error('The upload failed in mid-answer.') : undefined);
}

/** An HTTP/2 connection carries other requests too, so there only this one's stream is closed. */
function hangUp(request: NodeRequest, response: NodeResponse): void {
  // A request that `pipeline` has destroyed has no socket. Node closes that one after the answer.
  if (!isHttp2(response)) (request.socket as Socket | null)?.destroy();
  else if (response.writableEnded) response.stream.close();
  else breakOff(response);
}

const isComplete = (request: NodeRequest) => request.complete;

function isHttp2(response: NodeResponse): response is Http2ServerResponse {
  return 'createPushResponse' in response;
}
