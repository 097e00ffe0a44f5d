// The gate on node:http and node:http2. What it decides is in gate/; this reads and writes.
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Started } from '../core/operation.js';
import { SealpackError } from '../errors.js';
import { VerifiedBody } from '../gate/body.js';
import { ClientInput, cutOff, remainderOf } from '../gate/deadlines.js';
import type { CommonGateOptions } from '../gate/options.js';
import { claimsOf, Policy } from '../gate/policy.js';
import { PREFLIGHT_PASSED, type Answer } from '../gate/protocol.js';
import type { PortableSource } from '../gate/source.js';
import { nodeBackend } from '../node/backend.js';
import type { Header } from '../types.js';
import { answer, breakOff, linger, lingerOnceAnswered } from './send-answer.js';
import { hasBrokenOff, openSource, type NodeRequest, type NodeResponse } from './source.js';

/** The options of {@link createGate}. For HTTP/2, `R` is `Http2ServerRequest`. */
export type GateOptions<R extends NodeRequest = IncomingMessage> = CommonGateOptions<R>;

/** An upload whose header is accepted. */
export interface Upload {
  readonly header: Header;
  /** Verified plaintext. It is complete only when the stream ends. */
  readonly body: Readable;
}

/** A package that is not the whole body of its request. */
type Source = Readable | PortableSource;

/** What {@link createGate} makes. */
export interface Gate<R extends NodeRequest = IncomingMessage> {
  /**
   * Checks a request's package. The gate answers preflights, refusals and whatever the handler
   * throws.
   *
   * @param handler - Called if the header is accepted. It reads the body and answers.
   * @param options - `source` is where the package is, if it is not the request's whole body: a
   *   form's file, say.
   * @returns A promise for the end of the handler's work. It never rejects.
   */
  receive(
    request: R,
    response: NodeResponse,
    handler: (upload: Upload) => unknown,
    options?: { source?: Source | PromiseLike<Source> | undefined },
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
export function createGate<R extends NodeRequest = IncomingMessage>(
  options: GateOptions<R>,
): Gate<R> {
  const policy = new Policy(nodeBackend, options);
  const { bounds } = policy;

  return {
    async receive(request, response, handler, receiveOptions) {
      const source = receiveOptions?.source;
      const { pull, release } = openSource(request, source);
      const input = new ClientInput(pull, bounds);

      let ownAnswer: Answer | undefined;
      try {
        const claims = claimsOf((name) => request.headers[name]?.toString(), !source);
        const accepted = await policy.accept(input, claims);
        if (claims.isPreflight) ownAnswer = PREFLIGHT_PASSED;
        else await handle(accepted, request, response, handler);
      } catch (error) {
        ownAnswer = policy.refuse(error, request);
      }
      input.release();
      release();

      if (response.writableEnded) void linger(request, response, bounds);
      else if (!ownAnswer) void lingerOnceAnswered(request, response, bounds);
      else if (response.headersSent) breakOff(response);
      else {
        const remainder = remainderOf(input, ownAnswer, request.headers['content-length']);
        answer(request, response, ownAnswer, bounds, remainder);
      }
    },
  };
}

async function handle(
  accepted: Started<Header>,
  request: NodeRequest,
  response: NodeResponse,
  handler: (upload: Upload) => unknown,
): Promise<void> {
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
  } catch (error) {
    // A storage client may wrap the body's error in its own, which would pass for a 500.
    if (!(error instanceof SealpackError)) verified.throwIfFailed();
    throw error;
  } finally {
    // The response can close before a read notices that the client has gone.
    body.destroy(hasBrokenOff(request) ? cutOff() : undefined);
  }
}
