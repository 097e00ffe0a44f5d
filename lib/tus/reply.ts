// The resumable gate's answers, in a form that both adapters can send.
import { validateHeaderValue } from 'node:http';
import type { Answer } from '../gate/protocol.js';
import { TUS_HEADER, TUS_VERSION } from '../gate/resumable.js';
import { kindOf } from '../util/arguments.js';
import type { TusSettings } from './options.js';

/** A response that a handler has fetched has these, of a connection that is not the client's. */
const HOP_BY_HOP = ['connection', 'keep-alive', 'trailer', 'transfer-encoding', 'upgrade'];

export type Reply = Answer<Headers>;

export function replyOf(answer: Answer): Reply {
  return { ...answer, headers: new Headers(answer.headers) };
}

/** An answer of the protocol, in plain text. */
export function plainReply(status: number, body: string, headers?: Answer['headers']): Reply {
  return replyOf({ status, headers: { 'content-type': 'text/plain', ...headers }, body });
}

/** Some servers put a class of their own in place of the global `Response`, so both count. */
export function responseOf(result: unknown): Response {
  const isResponse = (value: unknown): value is Response =>
    value instanceof Response || kindOf(value) === 'Response';
  return isResponse(result) ? result : new Response(null, { status: 204 });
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
