// One HTTP request, with the progress of its body, on every platform.

/** How much of a body is read at a time, where it is read here. */
const PIECE_SIZE = 256 * 1024;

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
  const credentials = withCredentials ? 'include' : 'same-origin';
  return fetch(url, { method, headers, body: body && lean(body, onSent), credentials, signal });
}

/**
 * Node's `fetch` reads a Blob through `stream()`, and tees that in case of a redirect. The idle
 * branch would keep the whole file, so this one's `tee()` reads the Blob twice instead. Browsers
 * call neither method.
 */
function lean(blob: Blob, onSent: Outgoing['onSent']): Blob {
  const read = () => {
    let offset = 0;
    return new ReadableStream<Uint8Array>(
      {
        async pull(controller) {
          if (offset > 0) onSent?.(offset);
          const piece = blob.slice(offset, offset + PIECE_SIZE);
          offset += piece.size;
          if (piece.size === 0) controller.close();
          else controller.enqueue(new Uint8Array(await piece.arrayBuffer()));
        },
      },
      { highWaterMark: 0 },
    );
  };
  const stream = (): ReadableStream<Uint8Array> =>
    Object.assign(read(), { tee: () => [stream(), stream()] });
  return Object.assign(blob.slice(), { stream });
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
function withUrl(response: Response, url: string, redirected: boolean): Response {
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
