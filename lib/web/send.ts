import type { Progress } from '../types.js';

export interface Request {
  readonly method: string;
  readonly headers: Headers;
  readonly body: Blob;
  readonly withCredentials: boolean;
  readonly signal: AbortSignal | undefined;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

/** Like `fetch`, with upload progress where the platform can report it. */
export async function send(url: string | URL, request: Request): Promise<Response> {
  const { withCredentials, onProgress, signal = null, ...init } = request;
  signal?.throwIfAborted();
  if (onProgress && typeof XMLHttpRequest === 'function') return sendWithProgress(url, request);
  const credentials = withCredentials ? 'include' : 'same-origin';
  return fetch(url, { ...init, credentials, signal });
}

// Only XMLHttpRequest reports how much of a body has been sent.
function sendWithProgress(url: string | URL, request: Request): Promise<Response> {
  const { method, headers, body, withCredentials, signal, onProgress } = request;
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    const abort = xhr.abort.bind(xhr);
    xhr.open(method, url);
    xhr.responseType = 'blob';
    xhr.withCredentials = withCredentials;
    for (const [name, value] of headers) xhr.setRequestHeader(name, value);
    xhr.upload.onprogress = ({ loaded }) => onProgress?.({ bytes: loaded, total: body.size });
    xhr.onloadend = () => {
      signal?.removeEventListener('abort', abort);
      if (xhr.status < 200 || xhr.status > 599) reject(new TypeError('The request failed.'));
      else resolve(toResponse(xhr));
    };
    signal?.addEventListener('abort', abort);
    xhr.send(body);
  });
}

function toResponse(xhr: XMLHttpRequest): Response {
  const lines = xhr.getAllResponseHeaders().matchAll(/^([^:\r\n]+): (.*)$/gm);
  const headers = Array.from(lines, ([, name, value]) => [name, value] as [string, string]);
  const body = xhr.response as Blob | null;
  // A Response refuses any body, even an empty one, with a status such as 204.
  return new Response(body?.size ? body : null, { status: xhr.status, headers });
}
