// An upload from top to bottom: the local check, the preflight, and the file.
import { fault, type SealpackError } from '../errors.js';
import { decodeRefusal } from '../gate/protocol.js';
import { TUS_HEADER } from '../gate/resumable.js';
import type { Header } from '../types.js';
import { isRecord, optionalFunction, requireOptions } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import { bookmarkName, type Bookmarks } from './bookmarks.js';
import {
  isUnreadable,
  notAGate,
  requireConsent,
  sendPreflight,
  throwIfLocal,
  unreadable,
  type Client,
} from './client.js';
import { checkLocally } from './local-check.js';
import { paceOf, type UploadOptions } from './options.js';
import { ResumableUpload, type Resuming } from './resumable.js';
import { send } from './send.js';

/** The bookmarks that calls are using now. Two calls at once are two uploads. */
const inUse = new Set<string>();

/** `upload()`, with unfinished uploads noted in `bookmarks`. */
export async function runUpload<M>(
  file: Blob,
  url: string | URL,
  options: UploadOptions<M>,
  bookmarks: Bookmarks,
): Promise<{ header: Header<M>; response: Response }> {
  requireOptions(options);
  if (!(file instanceof Blob)) throw new TypeError('The file must be a File or a Blob.');
  const { signal, method = 'POST', withCredentials = false, preflight } = options;
  const onProgress = optionalFunction(options.onProgress, 'onProgress');
  const onHeader = optionalFunction(options.onHeader, 'onHeader');
  const pace = paceOf(options);
  const headers = new Headers(options.headers);
  if (!headers.has('content-type')) headers.set('content-type', 'application/octet-stream');
  const client = { file, url: String(url), method, headers, withCredentials, signal };

  const read = <T>(reading: Promise<T>) =>
    abortable(reading, signal).catch((error: unknown) => {
      throw isUnreadable(error) ? unreadable(error) : error;
    });
  const header = await read(checkLocally(file, options));
  const name = await read(bookmarkName(client, header.headerLength));
  onHeader?.(header);

  let reported = 0;
  let thrown: { error: unknown } | undefined;
  const onSent = (bytes: number) => {
    try {
      if (bytes > reported) onProgress?.({ bytes: (reported = bytes), total: file.size });
    } catch (error) {
      thrown = { error };
      throw error;
    }
  };
  const whole = () => sendWhole(client, onProgress && onSent);
  const settings = { ...pace, headerLength: header.headerLength, onSent };
  const sending = preflight === false ? whole() : toGate(client, settings, bookmarks, name, whole);
  const response = await sending.catch((error: unknown) => {
    // To `fetch`, a cancel and a callback's error both look like a request that failed.
    if (!isRecord(error) || error.code !== 'ERR_SEALPACK_UPLOAD_FAILED') throw error;
    signal?.throwIfAborted();
    throw thrown ? thrown.error : error;
  });
  onSent(file.size);
  return { header, response };
}

/** Resumes if there is something to resume, and otherwise lets the preflight's answer decide. */
async function toGate(
  client: Client,
  settings: Resuming,
  bookmarks: Bookmarks,
  name: string,
  whole: () => Promise<Response>,
): Promise<Response> {
  const isMine = !inUse.has(name);
  const upload = new ResumableUpload(client, settings);
  inUse.add(name);
  try {
    // Before any preflight: a gate that takes a package only once may have this one already.
    const earlier = isMine ? bookmarks.get(name) : undefined;
    const resumed = earlier && (await upload.resume(earlier));
    if (resumed) return resumed;

    const consent = await sendPreflight(client, settings.headerLength);
    await requireConsent(consent);
    if (!consent.headers.has(TUS_HEADER)) {
      return await unlessLoggedOut(await whole(), client, settings.headerLength);
    }
    const location = await upload.create();
    if (isMine) bookmarks.set(name, location);
    return await upload.start(location);
  } finally {
    if (isMine) inUse.delete(name);
    if (isMine && upload.hasEnded) bookmarks.delete(name);
  }
}

/** Sends the file in one request. */
async function sendWhole(client: Client, onSent: Resuming['onSent'] | undefined) {
  const response = await send(client.url, { ...client, body: client.file, onSent }).catch(
    async (cause: unknown) => {
      await throwIfLocal(client, cause);
      const message =
        'The server did not answer. It may have refused the package and hung up, or the ' +
        'connection broke. Try again, and if that fails too, get a new copy.';
      throw fault('UPLOAD_FAILED', message, { cause });
    },
  );
  if (!response.ok) throw await decodeRefusal(response);
  return response;
}

/**
 * A redirect may follow a stored upload, or a session that ended after the preflight. A page cannot
 * see which status it had, but only in the second case does a new preflight go the same way.
 */
async function unlessLoggedOut(response: Response, client: Client, headerLength: number) {
  if (!response.redirected) return response;
  const again = await sendPreflight(client, headerLength).catch((cause: unknown) => {
    throw outcomeUnknown({ cause });
  });
  void again.body?.cancel().catch(() => undefined);
  if (again.status === 429 || again.status >= 500) throw outcomeUnknown({ status: again.status });
  if (again.redirected && again.ok && again.status !== 204) throw notAGate(again);
  return response;
}

function outcomeUnknown(details: { cause: unknown } | { status: number }): SealpackError {
  const message =
    'The upload was redirected, and the server then failed to answer, so it may not have been ' +
    'stored. Look for it there, and try again if it is missing.';
  return fault('UPLOAD_FAILED', message, details);
}
