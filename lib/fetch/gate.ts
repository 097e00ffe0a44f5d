// The gate for servers that turn a Request into a Response. What it decides is in gate/.
import type { Backend } from '../crypto/backend.js';
import { ClientInput, discard, remainderOf, type Remainder } from '../gate/deadlines.js';
import { requireSignedBy, type Bounds, type StrictGateOptions } from '../gate/options.js';
import { claimsOf, Policy } from '../gate/policy.js';
import { PREFLIGHT_PASSED, type Answer } from '../gate/protocol.js';
import { openWhenReady, type PortableSource } from '../gate/source.js';
import { utf8 } from '../util/bytes.js';
import { handle, type Handler } from './handle.js';
import { RequestBody } from './request-body.js';

/** The options of `createGate`. */
export type GateOptions = StrictGateOptions<Request>;

/** What `createGate` makes. */
export interface Gate {
  /**
   * Checks a request's package. The gate answers preflights, refusals and whatever the handler
   * throws. A body that fails is a refusal, whatever the handler returns.
   *
   * @param handler - Called if the header is accepted. It reads the body and returns the answer.
   * @param options - `source` is where the package is, if it is not the request's whole body: a
   *   form's file, say.
   * @returns The response to send. It never rejects.
   */
  fetch(
    request: Request,
    handler: Handler,
    options?: { source?: PortableSource | PromiseLike<PortableSource> | undefined },
  ): Promise<Response>;
}

/** @internal `createGate`, with the cipher of `backend`. */
export function createGateWith(backend: Backend, options: GateOptions): Gate {
  requireSignedBy(options);
  const policy = new Policy(backend, options);
  const { bounds } = policy;

  return {
    async fetch(request, handler, fetchOptions) {
      const source = fetchOptions?.source;
      const body = new RequestBody(request);
      const other = source ? openWhenReady(source) : undefined;
      const input = new ClientInput((other ?? body).pull, bounds);
      const letGo = (remainder?: Remainder) => {
        input.release();
        other?.release();
        return linger(body, bounds, remainder);
      };

      let ownAnswer = PREFLIGHT_PASSED;
      try {
        const claims = claimsOf((name) => request.headers.get(name), !source);
        const accepted = await policy.accept(input, claims);
        if (!claims.isPreflight) {
          const { response, streaming } = await handle(accepted, handler, bounds.stallTimeout);
          void Promise.resolve(streaming).then(() => letGo());
          return response;
        }
      } catch (error) {
        ownAnswer = policy.refuse(error, request);
      }

      const remainder = remainderOf(input, ownAnswer, request.headers.get('content-length'));
      const lingering = letGo(remainder);
      const isUnread = !body.hasEnded && remainder.length !== 0;
      return responseOf(ownAnswer, request, isUnread ? lingering : undefined);
    },
  };
}

/** Discards a bounded part of what is left of a request, and cancels it unless that was all. */
async function linger(
  body: RequestBody,
  bounds: Bounds,
  remainder: Remainder = { isAccepted: false },
): Promise<void> {
  if (!body.hasEnded && !(await discard(body.pull, remainder, bounds))) body.cancel();
}

/** All of the answer goes at once, but it ends after `lingering`: at its end, servers hang up. */
function responseOf(
  { status, headers, body }: Answer,
  request: Request,
  lingering: Promise<void> | undefined,
): Response {
  if (!body || request.method === 'HEAD') return new Response(null, { status, headers });
  if (!lingering) return new Response(body, { status, headers });
  const stream = new ReadableStream({
    start: (controller) => controller.enqueue(utf8(body)),
    pull: (controller) => lingering.then(() => controller.close()),
  });
  return new Response(stream, { status, headers });
}
