import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { decryption, inspection } from '../core/decrypt.js';
import { outputOf, type Started } from '../core/operation.js';
import { optionalFunction, requireInteger } from '../util/arguments.js';
import { ByteReader } from '../util/byte-reader.js';
import { nodeBackend } from '../node/backend.js';
import { fault } from '../errors.js';
import { PREFLIGHT_HEADER } from '../format/preflight.js';
import type { Header, Limits, ReadHeaderOptions } from '../types.js';
import { answer, linger, refusal } from './answer.js';
import { ClientInput } from './client-input.js';

export interface GateOptions extends ReadHeaderOptions {
  /** `maxSize` is required. */
  limits: Limits & { maxSize: number };
  /** With `false` the gate needs no key, and an upload's `body` is the package itself. */
  decrypt?: boolean | undefined;
  /** Milliseconds for the whole header to arrive. Default 10,000. */
  headerTimeout?: number | undefined;
  /** Milliseconds that the body may pause. Default 30,000. */
  stallTimeout?: number | undefined;
  /** Bytes to read and discard after a refusal. Default 1 MiB. */
  lingerBytes?: number | undefined;
  /** Milliseconds that a refused client has to read its answer. Default 2,000. */
  lingerTimeout?: number | undefined;
  /** Hears of each error behind a 500. Default: `console.error`. */
  onError?: ((error: unknown, request: IncomingMessage) => void) | undefined;
}

export interface Upload {
  readonly header: Header;
  /** Verified plaintext. It is complete only when the stream ends. */
  readonly body: Readable;
}

export interface Gate {
  /**
   * Checks a request's package, and calls `handler` if its header is accepted. The handler reads
   * the body and answers. The gate answers preflights, refusals and whatever the handler throws.
   *
   * `source` is where the package is, if not the request's whole body: a multipart file, say.
   */
  receive(
    request: IncomingMessage,
    response: ServerResponse,
    handler: (upload: Upload) => unknown,
    options?: { source?: Readable | Promise<Readable> | undefined },
  ): Promise<void>;
}

const DEFAULTS = {
  headerTimeout: 10_000,
  stallTimeout: 30_000,
  lingerBytes: 1024 * 1024,
  lingerTimeout: 2_000,
};

/**
 * Makes an upload gate for `node:http` and the frameworks built on it. Make it once.
 *
 * @example
 * const gate = createGate({ key, flag: 'THEME', limits: { maxSize: 2 ** 30 } });
 * createServer((request, response) =>
 *   gate.receive(request, response, async ({ body }) => {
 *     await store(body);
 *     response.writeHead(201).end();
 *   }),
 * );
 */
export function createGate(options: GateOptions): Gate {
  const isKeyless = (options as GateOptions | undefined)?.decrypt === false;
  const operation = (isKeyless ? inspection : decryption)(nodeBackend, options);
  if ((options.limits as Limits | undefined)?.maxSize === undefined) {
    throw new TypeError('A gate needs "limits.maxSize": the largest content to accept, in bytes.');
  }
  const onError = optionalFunction(options.onError, 'onError') ?? logError;
  const bounds = { ...DEFAULTS };
  for (const name of Object.keys(DEFAULTS) as (keyof typeof DEFAULTS)[]) {
    bounds[name] = requireInteger(options[name] ?? DEFAULTS[name], name, 2 ** 31 - 1);
  }

  return {
    async receive(request, response, handler, { source } = {}) {
      const isConsumed = !source && request.readableDidRead;
      const input = new ClientInput(request, source ?? request, bounds);
      try {
        if (isConsumed) throw new TypeError('The request was already read, as by a body parser.');
        const isPreflight = !source && PREFLIGHT_HEADER in request.headers;
        const length = source ? undefined : packageLength(request, isPreflight);
        const accepted = await operation(ByteReader.from(input), { packageLength: length });
        input.headerArrived();

        if (!isPreflight) await handle(accepted, response, handler);
        input.release();
        if (isPreflight) answer(request, response, { status: 204 }, bounds);
        else linger(request, bounds);
      } catch (error) {
        input.release();
        const refused = refusal(error);
        if (!response.headersSent) answer(request, response, refused, bounds);
        else if (response.writableEnded) linger(request, bounds);
        // Half an answer must not pass for a whole one.
        else response.destroy();
        if (refused.status === 500) onError(error, request);
      }
    },
  };
}

async function handle(
  accepted: Started<Header>,
  response: ServerResponse,
  handler: (upload: Upload) => unknown,
): Promise<void> {
  const body = Readable.from(outputOf(accepted), { objectMode: false });
  const ended = finished(body);
  ended.catch(() => undefined);

  try {
    await handler({ header: accepted.header, body });
    // A handler that only piped the body, and returned, has not seen its error.
    if (!response.writableEnded)
      await Promise.race([ended, finished(response).catch(() => undefined)]);
  } finally {
    body.destroy();
  }
}

function packageLength({ headers }: IncomingMessage, isPreflight: boolean): number | undefined {
  const value = headers[isPreflight ? PREFLIGHT_HEADER : 'content-length'];
  if (value === undefined) return undefined;
  if (/^\d+$/.test(String(value))) return Math.min(Number(value), Number.MAX_SAFE_INTEGER);
  throw fault('SIZE_MISMATCH', `"${PREFLIGHT_HEADER}" must be the package's length in bytes.`);
}

function logError(error: unknown): void {
  console.error('sealpack: an upload failed with status 500:', error);
}
