// Sends a gate's answer so that a client that is still sending gets to read it.
import type { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { discard, type Remainder } from '../gate/deadlines.js';
import type { Bounds } from '../gate/options.js';
import type { Answer } from '../gate/protocol.js';
import { RequestReader, type NodeRequest, type NodeResponse } from './source.js';

/** Headers that a handler may have set for its own content, and that would be lies on ours. */
const OF_OTHER_CONTENT =
  /^(content-(?!security-policy)|(transfer-encoding|trailer|etag|last-modified|location|expires|(repr-)?digest)$)/;

/** Node refuses these on HTTP/2, but keeps them on the response whose `writeHead` it refused. */
const OF_HTTP1 = /^(keep-alive|(proxy-)?connection|upgrade|te|http2-settings)$/;

const OF_A_STRANGER: Remainder = { isAccepted: false };

/** Answers, and then deals with the rest of the request. Nothing else may be reading it. */
export function answer(
  request: NodeRequest,
  response: NodeResponse,
  { status, headers, body }: Answer,
  bounds: Bounds,
  remainder = OF_A_STRANGER,
): void {
  for (const name of response.getHeaderNames()) {
    if (OF_OTHER_CONTENT.test(name) || (isHttp2(response) && OF_HTTP1.test(name))) {
      response.removeHeader(name);
    }
  }
  const mustClose = !isHttp2(response) && !request.complete;
  if (mustClose) response.setHeader('connection', 'close');
  if (!isHttp2(response)) response.statusMessage = '';
  try {
    response.writeHead(status, headers);
  } catch {
    // Another of the application's headers cannot be sent, so no answer can.
    breakOff(response);
    return;
  }

  const output: Writable = response;
  if (mustClose) response.flushHeaders();
  if (body && request.method !== 'HEAD') output.write(body);
  const lingering = linger(request, response, bounds, remainder);
  // At end() Node would close at once, and closing on unread data resets the connection.
  if (mustClose) void lingering.then(() => output.end());
  else output.end();
}

/** Discards a bounded part of what is left of a request, and hangs up unless that was all of it. */
export async function linger(
  request: NodeRequest,
  response: NodeResponse,
  bounds: Bounds,
  remainder = OF_A_STRANGER,
): Promise<void> {
  request.unpipe();
  if (!isComplete(request)) {
    const rest = new RequestReader(request);
    // It may have ended just past the bound, and its connection then serves the next request.
    if (!(await discard(rest.pull, remainder, bounds)) && !isComplete(request)) {
      hangUp(request, response);
    }
    rest.release();
  }
  // Node keeps a request, and on HTTP/2 its stream, until what it has buffered is read.
  request.resume();
}

/** `linger`, for a handler that has returned and is yet to answer. The client's time begins then. */
export async function lingerOnceAnswered(
  request: NodeRequest,
  response: NodeResponse,
  bounds: Bounds,
): Promise<void> {
  // An HTTP/2 response itself finishes only when its request has too.
  const output = isHttp2(response) ? response.stream : response;
  await finished(output, { readable: false }).catch(() => undefined);
  await linger(request, response, bounds);
}

/** Fails an answer that is under way, so that half of it cannot pass for the whole. */
export function breakOff(response: NodeResponse): void {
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
