import type { Header, ReadOptions, RunOptions } from '../types.js';
import { pageBookmarks } from './upload/bookmarks.js';
import { runUpload } from './upload/run.js';

/** The options of {@link upload}. The reading options are for its local check. */
export interface UploadOptions extends ReadOptions, RunOptions {
  /** Called when the local check has passed, before any request. */
  onHeader?: ((header: Header) => void) | undefined;
  /** For the preflight, and for an upload in one request. Default `POST`. */
  method?: string | undefined;
  /** Sent with every request. */
  headers?: Record<string, string> | undefined;
  /** Whether to send cookies to another origin. */
  withCredentials?: boolean | undefined;
  /** Set to `false` for a server that is not a gate. The file then goes in one request. */
  preflight?: boolean | undefined;
  /** The most bytes in one request to a resumable gate. Default 32 MiB. */
  chunkSize?: number | undefined;
  /**
   * The most milliseconds to wait before each new try at a resumable gate. The list starts again
   * whenever the upload advances. Default: ten tries in about two minutes.
   */
  retryDelays?: readonly number[] | undefined;
}

/**
 * Checks a package here, has the server check its header, and only then sends it.
 *
 * To a gate of `sealpack/tus` it goes in several requests, and resumes by itself after a failure.
 * A later call with the same file and URL goes on where this one stopped, also after a reload. So
 * to pause, abort `signal`, and to resume, call again.
 *
 * @param file - The package.
 * @param url - The gate's URL.
 * @param options - What to demand of the package, and how to send it. `onProgress` counts the
 *   file's bytes as they are sent, and never goes back.
 * @returns The header, and the response of the gate's handler.
 * @throws A header error (see `ErrorCode`) from the local check; the gate's refusal, with `status`;
 *   `UPLOAD_FAILED` for any other answer or none, or a file that has changed; the signal's reason.
 * @example
 * const { response } = await upload(file, '/themes', { signedBy, signal, onProgress });
 */
export function upload(
  file: Blob,
  url: string | URL,
  options: UploadOptions = {},
): Promise<{ header: Header; response: Response }> {
  return runUpload(file, url, options, pageBookmarks);
}
