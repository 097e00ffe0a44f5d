// One HTTP request, with the progress of its body, on every platform.
import { keepsBlobs, piecesOf, rereadable } from './undici.js';

/** Up to this size it does not matter if `fetch` keeps a body in memory. */
const SMALL_BODY = 1024 * 1024;
const MAX_REDIRECTS = 20;

export interface Outgoing {
  readonly method: string;
  readonly headers: Headers;
  readonly body?: Blob | undefined;
  readonly withCredentials: boolean;
  readonly signal: AbortSignal | undefined;
  /** Hears how many bytes of the body have been sent, where the platform can tell. */
  readonly onSent?: ((bytes: number) => void) | undefined;
}

/** Like `fetch`, with upload progress, and with flat memory in Node. */
export async function send(url: string | URL, outgoing: Outgoing): Promise<Response> {
  const { method, headers, body, withCredentials, onSent, signal = null } = outgoing;
  signal?.throwIfAborted();
  if (body && onSent && typeof XMLHttpRequest === 'function') return sendByXhr(url, outgoing);
  if (body && body.size > SMALL_BODY && keepsBlobs()) return sendAsStream(url, outgoing, body);
  const credentials = withCredentials ? 'include' : 'same-origin';
  const init = { method, headers, credentials, signal } as const;
  return fetch(url, { ...init, body: body && rereadable(body, onSent) });
}

/** `fetch` cannot send a stream twice, so redirects are followed here, by the Fetch standard. */
async function sendAsStream(start: string | URL, outgoing: Outgoing, body: Blob) {
  const { method, onSent, signal = null } = outgoing;
  const headers = new Headers(outgoing.headers);
  headers.set('content-length', String(body.size));
  for (let url = start, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const init = { method, headers, signal, duplex: 'half', redirect: 'manual' } as const;
    const response = await fetch(url, { ...init, body: piecesOf(body, onSent) });
    const { status } = response;
    const location = response.headers.get('location');
    if (location === null || ![301, 302, 303, 307, 308].includes(status)) {
      return withUrl(response, response.url, redirects > 0);
    }
    await response.body?.cancel();

    url = new URL(location, response.url);
    if (!/^https?:$/.test(url.protocol)) throw new TypeError('A redirect must lead to HTTP.');
    if (url.origin !== new URL(response.url).origin) dropCredentials(headers);
    if (status === 303 || (status < 303 && method.toUpperCase() === 'POST')) {
      for (const name of [...headers.keys()]) if (name.startsWith('content-')) headers.delete(name);
      const page = await fetch(url, { headers, signal });
      return withUrl(page, page.url, true);
    }
  }
  throw new TypeError('There were too many redirects.');
}

/** For a request that goes to another origin than the one that they were meant for. */
export function dropCredentials(headers: Headers): void {
  for (const name of ['authorization', 'proxy-authorization', 'cookie']) headers.delete(name);
}

/** In a browser, only XMLHttpRequest reports how much of a body has been sent. */
function sendByXhr(url: string | URL, outgoing: Outgoing): Promise<Response> {
  const { method, headers, body, withCredentials, signal, onSent } = outgoing;
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    const abort = xhr.abort.bind(xhr);
    xhr.open(method, url);
    xhr.responseType = 'blob';
    xhr.withCredentials = withCredentials;
    for (const [name, value] of headers) xhr.setRequestHeader(name, value);
    xhr.upload.onprogress = ({ loaded }) => onSent?.(loaded);
    xhr.onloadend = () => {
      signal?.removeEventListener('abort', abort);
      if (xhr.status < 200 || xhr.status > 599) reject(new TypeError('The request failed.'));
      else resolve(toResponse(xhr, absolute(url)));
    };
    signal?.addEventListener('abort', abort);
    xhr.send(body);
  });
}

function toResponse(xhr: XMLHttpRequest, requested: URL): Response {
  const headers = new Headers();
  const lines = xhr.getAllResponseHeaders().matchAll(/^([^:\r\n]+): (.*)$/gm);
  for (const [, name = '', value = ''] of lines) headers.append(name, value);
  const { status, statusText, responseURL: url } = xhr;
  // A Response refuses any body, even an empty one, with a status such as 204.
  const body: unknown = xhr.response;
  const content = body instanceof Blob && body.size > 0 ? body : null;
  return withUrl(
    new Response(content, { status, statusText, headers }),
    url,
    url !== requested.href,
  );
}

/** A Response's constructor takes neither of these. */
export function withUrl(response: Response, url: string, redirected: boolean): Response {
  const clone = () => withUrl(Response.prototype.clone.call(response), url, redirected);
  return Object.defineProperties(response, {
    url: { value: url },
    redirected: { value: redirected },
    clone: { value: clone },
  });
}

/** The URL that a request for `url` goes to, as a response would spell it. */
export function absolute(url: string | URL): URL {
  const scope: Partial<typeof globalThis> = globalThis;
  const { document, location } = scope;
  const base = document?.baseURI ?? location?.href;
  // Outside a page, only a `fetch` that the application has replaced can take a relative URL.
  const resolved = new URL(url, base ?? 'http://localhost');
  resolved.hash = resolved.username = resolved.password = '';
  return resolved;
}
