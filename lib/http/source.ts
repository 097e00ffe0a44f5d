// A request, or another of Node's streams, as a source of bytes for the gate.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Readable } from 'node:stream';
import { cutOff } from '../gate/deadlines.js';
import {
  isThenable,
  openPortable,
  openWhenReady,
  requireChunk,
  type OpenSource,
} from '../gate/source.js';
import type { Eventually } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';

/** A request of `node:http`, or of the compatibility API of `node:http2`. */
export type NodeRequest = IncomingMessage | Http2ServerRequest;
/** The response that goes with it. */
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** Reads a request's body, or a stream that is fed by it. Unlike `pipeline`, it destroys neither. */
export class RequestReader implements OpenSource {
  readonly #request: NodeRequest;
  readonly #stream: Readable;
  #wake: (() => void) | undefined;
  readonly #notify = () => this.#wake?.();

  constructor(request: NodeRequest, stream: Readable = request) {
    this.#request = request;
    this.#stream = stream;
    request.on('close', this.#notify);
    // An error of the stream is a broken upload, which its 'close' reports.
    for (const event of ['readable', 'end', 'error', 'close']) stream.on(event, this.#notify);
  }

  /** The next bytes, or undefined at the end. It fails with `TRUNCATED` if the client goes away. */
  readonly pull = (): Eventually<Bytes | undefined> => {
    const stream = this.#stream;
    const chunk: unknown = stream.read();
    if (chunk !== null) return requireChunk(chunk);
    if (stream.readableEnded && !wasReset(this.#request)) return undefined;
    if (stream.destroyed || hasBrokenOff(this.#request)) {
      throw cutOff(stream.errored ? { cause: stream.errored } : undefined);
    }
    return new Promise<void>((resolve) => (this.#wake = resolve)).then(this.pull);
  };

  /** Lets go of the stream, so that another reader can have what is left of it. */
  readonly release = (): void => {
    this.#wake = undefined;
    this.#stream.off('readable', this.#notify);
  };
}

/** Reads a package from `source`, or from the request's body. Wrong use fails the first read. */
export function openSource(request: NodeRequest, source?: unknown): OpenSource {
  const coming = isThenable(source) ? Promise.race([source, breakOf(request)]) : source;
  return openWhenReady(coming ?? request, (ready) => {
    if (ready === request && request.readableDidRead) {
      throw new TypeError('The request was already read, as by a body parser.');
    }
    return isNodeStream(ready) ? new RequestReader(request, ready) : openPortable(ready);
  });
}

/** Whether a value is one of Node's streams, or a copy of them such as `readable-stream`. */
export function isNodeStream(value: unknown): value is Readable {
  return typeof value === 'object' && value !== null && 'read' in value && 'on' in value;
}

/** Rejects if the client goes away: a form's parser would wait for its file for ever. */
function breakOf(request: NodeRequest): Promise<never> {
  return new Promise((_, reject) => {
    const check = () => {
      if (hasBrokenOff(request)) reject(cutOff());
    };
    request.on('close', check);
    check();
  });
}

/** Whether the client went away before its request ended. */
export function hasBrokenOff(request: NodeRequest): boolean {
  return (request.destroyed && !request.readableEnded) || wasReset(request);
}

/** HTTP/2's compatibility API ends a request cleanly although the client cancelled it. */
function wasReset(request: NodeRequest): boolean {
  return 'stream' in request && request.httpVersionMajor === 2 && request.aborted;
}
