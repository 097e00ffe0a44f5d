import type { Parsed } from '../core/schema.js';
import type { Header, Metadata } from '../types.js';
import { pageBookmarks } from './bookmarks.js';
import type { UploadOptions } from './options.js';
import { runDiscard, runUpload } from './run.js';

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
 * @returns The header, and the response of the gate's handler. `replayed` is true if that is the
 *   outcome of an earlier call, which never learnt it, and this call sent none of the file.
 * @throws A header error (see `ErrorCode`) from the local check; the gate's refusal, with `status`;
 *   `UPLOAD_FAILED` for any other answer or none, or a file that has changed; the signal's reason.
 * @example
 * const { response } = await upload(file, '/themes', { signedBy, signal, onProgress });
 */
export function upload<M = Metadata>(
  file: Blob,
  url: string | URL,
  options: UploadOptions<Parsed<M>> = {},
): Promise<{ header: Header<Parsed<M>>; response: Response; replayed: boolean }> {
  return runUpload(file, url, options, pageBookmarks);
}

/**
 * Removes an unfinished upload from its gate, and forgets it, so that the next {@link upload} of
 * the file starts from nothing. If the gate is already handling it, this waits for that to end.
 *
 * @param file - The package of an earlier call of `upload`, which was aborted or has failed.
 * @param url - The gate's URL, as in that call.
 * @param options - Those of `upload`. It uses the ones for requests and retries, and `limits`.
 * @returns Whether there was an unfinished upload.
 * @throws A header error for a file that is no package; `UPLOAD_FAILED` if the gate cannot be
 *   reached, and the upload is then still remembered; the signal's reason.
 * @example
 * controller.abort();
 * await discardUpload(file, '/themes');
 */
export function discardUpload<M = Metadata>(
  file: Blob,
  url: string | URL,
  options: UploadOptions<Parsed<M>> = {},
): Promise<boolean> {
  return runDiscard(file, url, options, pageBookmarks);
}
