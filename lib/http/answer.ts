// Sends a gate's answer so that a client that is still sending gets to read it.
import type { Writable } from 'node:stream';
import { discard, type Remainder } from '../gate/deadlines.js';
import type { Bounds } from '../gate/options.js';
import type { Answer } from '../gate/protocol.js';
import { StreamSource, type NodeRequest, type NodeResponse } from './source.js';

/** Headers that a handler may have set for its own content, and that would be lies on ours. */
const OF_OTHER_CONTENT =
  /^(content-(?!security-policy)|(transfer-encoding|trailer|etag|last-modified|location|expires|(repr-)?digest)$)/;

const OF_A_STRANGER: Remainder = { isAccepted: false };

/** Answers, and then deals with the rest of the request. Nothing else may be reading it. */
export function answer(
  request: NodeRequest,
  response: NodeResponse,
  { status, headers, body }: Answer,
  bounds: Bounds,
  remainder = OF_A_STRANGER,
): void {
  const isUnread = !request.complete;
  for (const name of response.getHeaderNames()) {
    if (OF_OTHER_CONTENT.test(name)) response.removeHeader(name);
  }
  if (isUnread && !isHttp2(response)) response.setHeader('connection', 'close');
  if (!isHttp2(response)) response.statusMessage = '';
  response.writeHead(status, headers);

  const output: Writable = response;
  const content = request.method === 'HEAD' ? '' : body;
  if (isUnread && !isHttp2(response)) {
    // Not end(): Node would close at once, and closing on unread data resets the connection.
    response.flushHeaders();
    if (content) output.write(content);
  } else {
    output.end(content || undefined);
  }
  void linger(request, response, bounds, remainder).then(() => output.end());
}

/** Discards a bounded part of what is left of a request, and hangs up unless that was all of it. */
export async function linger(
  request: NodeRequest,
  response: NodeResponse,
  bounds: Bounds,
  remainder = OF_A_STRANGER,
): Promise<void> {
  request.unpipe();
  if (request.complete) {
    request.resume();
    return;
  }
  const rest = new StreamSource(request);
  if (await discard(rest.pull, remainder, bounds)) return;
  // On HTTP/2 the connection carries other requests, so only this one's stream is closed.
  if (isHttp2(response)) response.stream.close();
  else request.socket.destroy();
}

function isHttp2(
  response: NodeResponse,
): response is Exclude<NodeResponse, { flushHeaders: unknown }> {
  return response.req.httpVersionMajor === 2;
}
