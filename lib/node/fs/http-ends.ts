// Where the streams of node:http and node:http2 lose bytes and report no error. This is the only
// file that reads a private part of them.
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { isRecord } from '../../util/arguments.js';

/**
 * The body of an HTTP/1 request that was answered unread is thrown away, and then ends cleanly.
 * Only the private `_dumped` tells that from a request that its owner has set flowing. Checked on
 * Node 20.19 to 26; spec/files/save-file.spec.ts fails if it changes.
 */
export function isBeingDiscarded(stream: Readable): boolean {
  return '_dumped' in stream && stream._dumped === true;
}

/** Node forgets an HTTP/1 request once it is answered, so one that is then cut off never ends. */
export function closeWithConnection(stream: Readable): void {
  const request = stream as Readable & Partial<IncomingMessage>;
  const { httpVersionMajor, method, socket } = request;
  // An adapter's request may have a mere stand-in for a socket.
  if (httpVersionMajor !== 1 || !method || !(socket instanceof Readable)) return;
  const onClose = () => {
    if (request.complete === false) request.destroy();
  };
  if (socket.closed) onClose();
  else socket.once('close', onClose);
  request.once('close', () => socket.off('close', onClose));
}

/**
 * What an unread request says it has, or 0. Nothing else shows an HTTP/2 reset with "no error". A
 * response has no method, and may state a length that it does not carry.
 */
export function declaredLength(stream: object): number {
  const { method, readableDidRead, headers } = stream as Partial<IncomingMessage>;
  return method && !readableDidRead ? Number(headers?.['content-length'] ?? 0) : 0;
}

/** The streams of node:http2 end cleanly even when the other side has given up. */
export function wasReset(stream: object): boolean {
  // HTTP/1 reports a break as an error, and calls any request that an adapter has made `aborted`.
  if ('httpVersionMajor' in stream && stream.httpVersionMajor !== 2) return false;
  if ('aborted' in stream && stream.aborted === true) return true;
  // A request that has been answered is never `aborted`, and only its stream has the code.
  const inner: unknown = 'stream' in stream ? stream.stream : undefined;
  return [stream, inner].some((each) => isRecord(each) && Boolean(each.rstCode));
}
