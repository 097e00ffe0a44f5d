import type { Parsed } from '../core/schema.js';
import type { Header, Metadata } from '../types.js';
import { pageBookmarks } from './bookmarks.js';
import type { UploadOptions } from './options.js';
import { runUpload } from './run.js';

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
export function upload<M = Metadata>(
  file: Blob,
  url: string | URL,
  options: UploadOptions<Parsed<M>> = {},
): Promise<{ header: Header<Parsed<M>>; response: Response }> {
  return runUpload(file, url, options, pageBookmarks);
}
