// The plain gate for node:http and node:http2: adapter.ts, then gate/policy.ts, then the handler.
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Started } from '../core/operation.js';
import type { Parsed } from '../core/schema.js';
import { SealpackError } from '../errors.js';
import { VerifiedBody } from '../gate/body.js';
import { withContext, type LastArgument } from '../gate/call.js';
import { cutOff } from '../gate/deadlines.js';
import type { CommonGateOptions } from '../gate/options.js';
import { Policy } from '../gate/policy.js';
import { verdictOf, type Handled, type Verdict } from '../gate/protocol.js';
import type { PortableSource } from '../gate/source.js';
import { nodeBackend } from '../node/backend.js';
import type { Header, Metadata } from '../types.js';
import {
  answered,
  hasBrokenOff,
  serveNode,
  type NodeRequest,
  type NodeResponse,
} from './adapter.js';

/** The options of {@link createGate}. For HTTP/2, `R` is `Http2ServerRequest`. */
export type GateOptions<
  R extends NodeRequest = IncomingMessage,
  M = Metadata,
  C = unknown,
> = CommonGateOptions<R, M, C>;

/** An upload whose header is accepted. */
export interface Upload<M = Metadata, C = unknown> {
  readonly header: Header<M>;
  /** Verified plaintext. It is complete only when the stream ends. */
  readonly body: Readable;
  /** The `context` of the call. A handler always gets it. */
  readonly context?: C;
}

/** A package that is not the whole body of its request. */
type Source = Readable | PortableSource;

/** What {@link createGate} makes. */
export interface Gate<R extends NodeRequest = IncomingMessage, M = Metadata, C = unknown> {
  /**
   * Checks a request's package. The gate answers preflights, refusals and whatever the handler
   * throws.
   *
   * @param handler - Called if the header is accepted. It reads the body and answers.
   * @param options - `source` is where the package is, if it is not the request's whole body: a
   *   form's file, say. `context` is any value of yours, for the checks, the handler and `onOutcome`.
   * @returns A promise for the end of the handler's work. It never rejects.
   */
  receive<K extends C = C>(
    request: R,
    response: NodeResponse,
    handler: (upload: Upload<M, K> & { readonly context: K }) => unknown,
    ...options: LastArgument<{ source?: Source | PromiseLike<Source> | undefined }, C, K>
  ): Promise<void>;
}

/**
 * Makes an upload gate for `node:http`, `node:http2` and the frameworks built on them. Make it once.
 *
 * @param options - The reading options, with `limits.maxSize`, and the gate's deadlines.
 * @returns A gate, whose `receive` takes each request.
 * @throws TypeError or RangeError for wrong options.
 * @example
 * const gate = createGate({ key, signedBy, limits: { maxSize: 2 ** 30 } });
 * createServer((request, response) =>
 *   gate.receive(request, response, async ({ body }) => {
 *     await saveFile(body, join(folder, randomUUID()));
 *     response.writeHead(201).end();
 *   }),
 * );
 */
export function createGate<R extends NodeRequest = IncomingMessage, M = Metadata, C = unknown>(
  options: GateOptions<R, Parsed<M>, C>,
): Gate<R, Parsed<M>, C>;
export function createGate(options: GateOptions<NodeRequest>): Gate<NodeRequest> {
  const policy = new Policy(nodeBackend, options);
  return {
    receive: (request, response, handler, callOptions) =>
      serveNode(request, response, policy.bounds, callOptions ?? {}, (call) =>
        policy.serve(call, (accepted) =>
          handle(accepted, request, response, withContext(handler, call)),
        ),
      ),
  };
}

async function handle(
  accepted: Started<Header>,
  request: NodeRequest,
  response: NodeResponse,
  handler: (upload: Upload) => unknown,
): Promise<Handled> {
  const verified = new VerifiedBody(accepted);
  const body = Readable.from(verified, { objectMode: false });
  const ended = finished(body);
  ended.catch(() => undefined);

  try {
    // With no deadline: were the gate to answer first, the handler's own answer would throw.
    await handler({ header: accepted.header, body });
    // A handler that only piped the body, and returned, has not seen its error.
    if (!response.writableEnded) {
      await Promise.race([ended, finished(response).catch(() => undefined)]);
    }
    return { verdict: verdictOnceAnswered(response, verified) };
  } catch (error) {
    // A storage client may wrap the body's error in its own, which would pass for a 500.
    if (!(error instanceof SealpackError)) verified.throwIfFailed();
    throw error;
  } finally {
    // The response can close before a read notices that the client has gone.
    body.destroy(hasBrokenOff(request) ? cutOff() : undefined);
    verified.close();
  }
}

/** A handler may answer after it has returned. Its body is judged as it stands at this call. */
async function verdictOnceAnswered(
  response: NodeResponse,
  { failure, isWhole }: VerifiedBody,
): Promise<Verdict> {
  if (!response.writableEnded) await answered(response);
  const isCutOff = !isWhole && !response.writableEnded;
  return verdictOf(response.statusCode, failure ?? (isCutOff ? { error: cutOff() } : undefined));
}
