// sealpack/fetch, for any runtime. On Node, node.ts stands in for this file.
import type { Parsed } from '../core/schema.js';
import { webBackend } from '../crypto/web-backend.js';
import type { Metadata } from '../types.js';
import { createGateWith, type Gate, type GateOptions } from './gate.js';

export type { Outcome } from '../gate/options.js';
export type { Gate, GateOptions, Upload } from './gate.js';

/**
 * Makes an upload gate for servers that turn a `Request` into a `Response`: Hono, Next.js,
 * SvelteKit, Bun, Deno and Workers. Make it once.
 *
 * @param options - The reading options, with `signedBy` and `limits.maxSize`, and the deadlines.
 * @returns A gate, whose `fetch` takes each request.
 * @throws TypeError or RangeError for wrong options.
 * @example
 * const gate = createGate({ key, signedBy, limits: { maxSize: 2 ** 30 } });
 * export const POST = (request) =>
 *   gate.fetch(request, async ({ body }) => {
 *     await saveFile(body, join(folder, randomUUID()));
 *     return new Response(null, { status: 201 });
 *   });
 */
export function createGate<M = Metadata, C = unknown>(
  options: GateOptions<Parsed<M>, C>,
): Gate<Parsed<M>, C>;
export function createGate(options: GateOptions): Gate {
  return createGateWith(webBackend, options);
}
