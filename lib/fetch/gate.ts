// The plain gate for Fetch servers: adapter.ts, then gate/policy.ts, then handle.ts.
import type { Backend } from '../crypto/backend.js';
import { withContext, type LastArgument } from '../gate/call.js';
import { requireSignedBy, type StrictGateOptions } from '../gate/options.js';
import { Policy } from '../gate/policy.js';
import type { PortableSource } from '../gate/source.js';
import type { Header, Metadata } from '../types.js';
import type { Bytes } from '../util/bytes.js';
import { serveFetch } from './adapter.js';
import { handle } from './handle.js';

/** An upload whose header is accepted. */
export interface Upload<M = Metadata, C = unknown> {
  readonly header: Header<M>;
  /** Verified plaintext. It is complete only when the stream ends. */
  readonly body: ReadableStream<Bytes>;
  /** The `context` of the call. A handler always gets it. */
  readonly context?: C;
}

/** The options of `createGate`. */
export type GateOptions<M = Metadata, C = unknown> = StrictGateOptions<Request, M, C>;

/** What `createGate` makes. */
export interface Gate<M = Metadata, C = unknown> {
  /**
   * Checks a request's package. The gate answers preflights, refusals and whatever the handler
   * throws. A body that fails is a refusal, whatever the handler returns.
   *
   * @param handler - Called if the header is accepted. It reads the body and returns the answer.
   * @param options - `source` is where the package is, if it is not the request's whole body: a
   *   form's file, say. `context` is any value of yours, for the checks, the handler and `onOutcome`.
   * @returns The response to send. It never rejects.
   */
  fetch<K extends C = C>(
    request: Request,
    handler: (upload: Upload<M, K> & { readonly context: K }) => Response | PromiseLike<Response>,
    ...options: LastArgument<
      { source?: PortableSource | PromiseLike<PortableSource> | undefined },
      C,
      K
    >
  ): Promise<Response>;
}

/** @internal `createGate`, with the cipher of `backend`. */
export function createGateWith(backend: Backend, options: GateOptions): Gate {
  requireSignedBy(options);
  const policy = new Policy(backend, options);
  const { bounds } = policy;

  return {
    fetch: (request, handler, callOptions) =>
      serveFetch(request, bounds, callOptions ?? {}, (call) =>
        policy.serve(call, (accepted) =>
          handle(accepted, withContext(handler, call), bounds.stallTimeout),
        ),
      ),
  };
}
