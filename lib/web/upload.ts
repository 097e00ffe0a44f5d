import { abortable } from '../util/async.js';
import { optionalFunction, requireOptions } from '../util/arguments.js';
import { fault, SealpackError, type ErrorCode } from '../errors.js';
import { isRecord } from '../util/arguments.js';
import { PREFLIGHT_HEADER } from '../gate/protocol.js';
import type { Header, ReadOptions, RunOptions } from '../types.js';
import { readHeader } from './read-header.js';
import { send, type Request } from './send.js';

export interface UploadOptions extends ReadOptions, RunOptions {
  /** Called when the local check has passed, before any request. */
  onHeader?: ((header: Header) => void) | undefined;
  /** Default `POST`. */
  method?: string | undefined;
  /** Sent with the preflight and with the upload. */
  headers?: Record<string, string> | undefined;
  /** Whether to send cookies to another origin. */
  withCredentials?: boolean | undefined;
  /** Set to `false` for a server that does not answer preflights. */
  preflight?: boolean | undefined;
}

/**
 * Checks a package here, has the server check its header, and only then sends it. A refusal by
 * either side is a `SealpackError`. `onProgress` counts the file's bytes as they are sent.
 *
 * @example
 * const { response } = await upload(file, '/themes', { flag: 'THEME', signal, onProgress });
 */
export async function upload(
  file: Blob,
  url: string | URL,
  options: UploadOptions = {},
): Promise<{ header: Header; response: Response }> {
  requireOptions(options);
  if (!(file instanceof Blob)) throw new TypeError('The file must be a File or a Blob.');
  const { signal, method = 'POST', withCredentials = false } = options;
  const onProgress = optionalFunction(options.onProgress, 'onProgress');
  const onHeader = optionalFunction(options.onHeader, 'onHeader');

  const header = await abortable(readHeader(file, options), signal);
  onHeader?.(header);

  const headers = new Headers(options.headers);
  if (!headers.has('content-type')) headers.set('content-type', 'application/octet-stream');
  const request = { method, headers, withCredentials, signal };
  if (options.preflight !== false) {
    const marked = new Headers([...headers, [PREFLIGHT_HEADER, String(file.size)]]);
    await exchange(url, { ...request, headers: marked, body: file.slice(0, header.headerLength) });
  }
  const response = await exchange(url, { ...request, body: file, onProgress });
  onProgress?.({ bytes: file.size, total: file.size });
  return { header, response };
}

async function exchange(url: string | URL, request: Request): Promise<Response> {
  const response = await send(url, request).catch(() => {
    request.signal?.throwIfAborted();
    throw fault('UPLOAD_FAILED', 'The server did not answer. Check the connection and try again.');
  });
  if (response.ok) return response;

  const { status } = response;
  const problem: unknown = await response.json().catch(() => undefined);
  const { code, message } = isRecord(problem) ? problem : {};
  if (typeof code === 'string' && code.startsWith('ERR_SEALPACK_') && typeof message === 'string') {
    throw new SealpackError(code as ErrorCode, message, { status });
  }
  throw fault('UPLOAD_FAILED', `The server answered with status ${status}.`, { status });
}
