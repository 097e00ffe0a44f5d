// The resumable gate: the adapter of http/ or of fetch/, then endpoint.ts, then the handler.
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { ReadableStream as NodeWebStream } from 'node:stream/web';
import type { Parsed } from '../core/schema.js';
import { serveFetch } from '../fetch/adapter.js';
import { withContext, type LastArgument } from '../gate/call.js';
import { serveNode, type NodeResponse } from '../http/adapter.js';
import type { Header, Metadata } from '../types.js';
import type { Bytes } from '../util/bytes.js';
import { Endpoint } from './endpoint.js';
import type { GateOptions } from './options.js';

/**
 * An upload that is stored whole, and whose header is accepted.
 *
 * @typeParam Body - A `Readable` in {@link Gate.receive}, and a web stream in {@link Gate.fetch}.
 */
export interface Upload<Body = Readable, M = Metadata, C = unknown> {
  /** 64 hexadecimal digits, which are safe as a file name. A handler that runs again gets the same. */
  readonly id: string;
  /** The package's header, which has passed every check. */
  readonly header: Header<M>;
  /**
   * Verified plaintext from the store, or with `decrypt: false` the package itself. It is complete
   * only when the stream ends. It fails with `BODY_TAMPERED`, `TRUNCATED`, `SIZE_MISMATCH` or
   * `LIMIT_EXCEEDED`, or with the store's error.
   */
  readonly body: Body;
  /**
   * The client's `Upload-Metadata`, decoded, such as Uppy's `filename`. It is a stranger's text. A
   * handler always gets it.
   */
  readonly uploadMetadata?: UploadMetadata;
  /** The `context` of the call that found the upload whole. A handler always gets it. */
  readonly context?: C;
}

type UploadMetadata = Readonly<Record<string, string | null>>;

type Handler<Body, M, K> = (
  upload: Upload<Body, M, K> & { readonly uploadMetadata: UploadMetadata; readonly context: K },
) => unknown;

interface CallOptions {
  /** Who is uploading, such as a user's id. To any other owner, the upload does not exist. */
  owner?: string | undefined;
}

/**
 * What {@link createGate} makes. Give it every request for its `path` and below.
 *
 * The handler is called once an upload is whole. It reads the body, and may return a `Response`
 * for the client. A `SealpackError` or a 4xx refuses the upload. After any other error or a 5xx
 * the upload is kept, and its next PATCH calls the handler again.
 *
 * Neither call throws. An error is answered as problem JSON, with its code after `ERR_SEALPACK_`:
 *
 * - 403: `UNTRUSTED_SIGNER`.
 * - 409: `TIMEOUT` or `TRUNCATED`, for a request that stalls or breaks off. The upload is kept. A
 *   preflight that stalls gets 408.
 * - 413: `LIMIT_EXCEEDED`.
 * - 415: `NOT_A_PACKAGE`, `WRONG_FLAG`, `UNSUPPORTED_VERSION`.
 * - 422: `MALFORMED_HEADER`, `NO_MATCHING_KEY`, `HEADER_TAMPERED`, `BODY_TAMPERED`, `TRUNCATED`,
 *   `SIZE_MISMATCH`, `REJECTED`, `BAD_ARCHIVE`, and the application's own codes.
 * - 500, with no code: a failure of the handler, the store or the locker. `onError` hears of it,
 *   and the upload is kept.
 *
 * The protocol's own answers are plain text: 404 or 410 for an upload that is gone or another
 * owner's, 409 for a wrong offset, and 423 for an upload that is busy.
 */
export interface Gate<M = Metadata, C = unknown> {
  /**
   * Answers a request of `node:http`. {@link Gate} lists the statuses and error codes.
   *
   * @param request - A request whose body nothing has read.
   * @param response - Its response, which the gate writes. The handler must leave it alone.
   * @param handler - Called if this request finds the upload whole. It may return a `Response`;
   *   for anything else the client gets a 204.
   * @param options - `owner` ties the upload to a user. `context` is any value of yours, for the
   *   checks, the handler and `onOutcome`.
   * @returns A promise for the end of the request's work. It never rejects.
   */
  receive<K extends C = C>(
    request: IncomingMessage,
    response: NodeResponse,
    handler: Handler<Readable, M, K>,
    ...options: LastArgument<CallOptions, C, K>
  ): Promise<void>;

  /**
   * Answers a Fetch `Request`. {@link Gate} lists the statuses and error codes.
   *
   * @param request - A request whose body nothing has read.
   * @param handler - Called if this request finds the upload whole. It may return a `Response`;
   *   for anything else the client gets a 204.
   * @param options - `owner` ties the upload to a user. `context` is any value of yours, for the
   *   checks, the handler and `onOutcome`.
   * @returns The response to send: the protocol's, the handler's or a refusal. It never rejects.
   */
  fetch<K extends C = C>(
    request: Request,
    handler: Handler<ReadableStream<Bytes>, M, K>,
    ...options: LastArgument<CallOptions, C, K>
  ): Promise<Response>;
}

/**
 * Makes a gate for uploads that resume, on the tus protocol. It needs `@tus/server`. Make it once.
 *
 * @param options - Those of every gate, with `signedBy` and `limits.maxSize`, `path` and `store`.
 * @returns The gate, which serves any number of uploads at once.
 * @throws TypeError or RangeError for wrong options. A key that cannot be used shows only at a
 *   request, as a 500 for which `onError` gets `INVALID_KEY`.
 * @example
 * const store = new FileStore({ directory });
 * const gate = createGate({ key, signedBy, limits, path: '/uploads', store });
 * createServer((request, response) =>
 *   gate.receive(request, response, ({ id, body }) => saveFile(body, join(folder, id))),
 * );
 */
export function createGate<M = Metadata, C = unknown>(
  options: GateOptions<Parsed<M>, C>,
): Gate<Parsed<M>, C>;
export function createGate(options: GateOptions): Gate {
  const endpoint = new Endpoint(options);
  const { bounds } = endpoint;

  return {
    receive: (request, response, handler, given) =>
      serveNode(request, response, bounds, { context: given?.context }, (call) =>
        endpoint.serve({
          ...call,
          owner: given?.owner,
          handler: withContext(withNodeStream(handler), call),
        }),
      ),
    fetch: (request, handler, given) =>
      serveFetch(request, bounds, { context: given?.context }, (call) =>
        endpoint.serve({ ...call, owner: given?.owner, handler: withContext(handler, call) }),
      ),
  };
}

function withNodeStream<K>(
  handler: Handler<Readable, Metadata, K>,
): Handler<ReadableStream<Bytes>, Metadata, K> {
  return async (upload) => {
    const body = Readable.fromWeb(upload.body as NodeWebStream<Bytes>);
    // The gate answers for the body's error, whether or not the handler listens.
    body.on('error', () => undefined);
    let isStillRead = false;
    try {
      const result = await handler({ ...upload, body });
      isStillRead = body.listenerCount('data') + body.listenerCount('readable') > 0;
      return result;
    } finally {
      if (!isStillRead) body.destroy();
    }
  };
}
