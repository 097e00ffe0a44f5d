// The resumable gate's answers, in a form that both adapters can send.
import { validateHeaderValue } from 'node:http';
import type { Answer } from '../gate/protocol.js';
import { TUS_HEADER, TUS_VERSION } from '../gate/resumable.js';
import type { Bytes } from '../util/bytes.js';
import type { TusSettings } from './options.js';

/** A response that a handler has fetched has these, of a connection that is not the client's. */
const HOP_BY_HOP = ['connection', 'keep-alive', 'trailer', 'transfer-encoding', 'upgrade'];

export interface Reply {
  readonly status: number;
  readonly headers: Headers;
  /** Text where the gate speaks, and bytes where the handler does. */
  readonly body: string | Bytes;
}

export function replyOf({ status, headers, body }: Answer): Reply {
  return { status, headers: new Headers(headers), body };
}

/** An answer of the protocol, in plain text as those of `@tus/server` are. */
export function plainReply(status: number, body: string, headers?: Answer['headers']): Reply {
  return replyOf({ status, headers: { 'content-type': 'text/plain', ...headers }, body });
}

/** Takes a whole response. The CORS headers of `@tus/server` are left out: see `addCommonHeaders`. */
export async function replyOfTus(response: Response): Promise<Reply> {
  const headers = [...response.headers].filter(([name]) => !name.startsWith('access-control-'));
  return { status: response.status, headers: new Headers(headers), body: await response.text() };
}

/**
 * Takes a handler's whole response.
 *
 * @throws TypeError for one that HTTP cannot carry, such as `Response.error()`.
 */
export async function replyOfHandler(response: Response): Promise<Reply> {
  if (response.status < 200) {
    throw new TypeError(`The handler returned a Response with status ${response.status}.`);
  }
  const headers = new Headers(response.headers);
  for (const name of HOP_BY_HOP) headers.delete(name);
  // `Headers` allows control characters, at which Node's server throws.
  for (const [name, value] of headers) validateHeaderValue(name, value);
  return { status: response.status, headers, body: new Uint8Array(await response.arrayBuffer()) };
}

/** Adds what every answer has. Refusals need CORS too, or a page could not read their reason. */
export function addCommonHeaders(
  { status, headers, body }: Reply,
  method: string,
  httpHeader: (name: string) => string | undefined,
  { allowedOrigins, allowedCredentials }: TusSettings,
): void {
  headers.set(TUS_HEADER, TUS_VERSION);
  headers.set('cache-control', 'no-store');
  if (status === 204 || method === 'HEAD') headers.delete('content-length');
  else headers.set('content-length', String(Buffer.byteLength(body)));

  const origin = allowedOrigins ? allowedOrigins.find((one) => one === httpHeader('origin')) : '*';
  if (!origin) return;
  headers.set('access-control-expose-headers', [...headers.keys()].join(', '));
  headers.set('access-control-allow-origin', origin);
  if (allowedCredentials) headers.set('access-control-allow-credentials', 'true');
  if (method !== 'OPTIONS') return;
  headers.set('access-control-allow-methods', 'POST, PUT, HEAD, PATCH, DELETE');
  headers.set('access-control-allow-headers', httpHeader('access-control-request-headers') ?? '');
  headers.set('access-control-max-age', '7200');
}
