// An upload from top to bottom: the local check, the preflight, and the file.
import { fault, type SealpackError } from '../errors.js';
import { decodeRefusal } from '../gate/protocol.js';
import { TUS_HEADER } from '../gate/resumable.js';
import type { Header } from '../types.js';
import { isRecord, optionalFunction, requireOptions } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import { readHeader } from '../web/read-header.js';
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
import { Watcher } from './watcher.js';

/** The bookmarks that calls are using now. Two calls at once are two uploads. */
const inUse = new Set<string>();

/** `upload()`, with unfinished uploads noted in `bookmarks`. */
export async function runUpload<M>(
  file: Blob,
  url: string | URL,
  options: UploadOptions<M>,
  bookmarks: Bookmarks,
): Promise<{ header: Header<M>; response: Response; replayed: boolean }> {
  const client = clientOf(file, url, options);
  const onHeader = optionalFunction(options.onHeader, 'onHeader');
  const watcher = new Watcher(options, file.size);
  const pace = paceOf(options);

  watcher.status({ phase: 'checking' });
  const header = await fromFile(checkLocally(file, options), client);
  const name = await fromFile(bookmarkName(client, header.headerLength), client);
  onHeader?.(header);

  const settings = { ...pace, headerLength: header.headerLength, watcher };
  const sending =
    options.preflight === false
      ? sendWhole(client, watcher).then((response) => ({ response, replayed: false }))
      : toGate(client, settings, bookmarks, name);
  const outcome = await sending.catch((error: unknown) => {
    // To `fetch`, a cancel and a callback's error both look like a request that failed.
    if (!isRecord(error) || error.code !== 'ERR_SEALPACK_UPLOAD_FAILED') throw error;
    client.signal?.throwIfAborted();
    watcher.throwIfFailed();
    throw error;
  });
  watcher.progress(file.size);
  return { header, ...outcome };
}

/** `discardUpload()`, for an upload that is noted in `bookmarks`. */
export async function runDiscard<M>(
  file: Blob,
  url: string | URL,
  options: UploadOptions<M>,
  bookmarks: Bookmarks,
): Promise<boolean> {
  const client = clientOf(file, url, options);
  const settings = { ...paceOf(options), watcher: new Watcher(options, file.size) };
  const { headerLength } = await fromFile(readHeader(file, { limits: options.limits }), client);
  const name = await fromFile(bookmarkName(client, headerLength), client);
  const location = bookmarks.get(name);
  if (location === undefined) return false;

  const upload = new ResumableUpload(client, { ...settings, headerLength });
  const wasUnfinished = await upload.discard(location);
  // A new upload of the same file may have begun meanwhile.
  if (bookmarks.get(name) === location) bookmarks.delete(name);
  return wasUnfinished;
}

function clientOf<M>(file: Blob, url: string | URL, options: UploadOptions<M>): Client {
  requireOptions(options);
  if (!(file instanceof Blob)) throw new TypeError('The file must be a File or a Blob.');
  const { signal, method = 'POST', withCredentials = false } = options;
  const headers = new Headers(options.headers);
  if (!headers.has('content-type')) headers.set('content-type', 'application/octet-stream');
  return { file, url: String(url), method, headers, withCredentials, signal };
}

function fromFile<T>(reading: Promise<T>, { signal }: Client): Promise<T> {
  return abortable(reading, signal).catch((error: unknown) => {
    throw isUnreadable(error) ? unreadable(error) : error;
  });
}

/** Resumes if there is something to resume, and otherwise lets the preflight's answer decide. */
async function toGate(
  client: Client,
  settings: Resuming,
  bookmarks: Bookmarks,
  name: string,
): Promise<{ response: Response; replayed: boolean }> {
  const isMine = !inUse.has(name);
  const upload = new ResumableUpload(client, settings);
  inUse.add(name);
  try {
    // Before any preflight: a gate that takes a package only once may have this one already.
    const earlier = isMine ? bookmarks.get(name) : undefined;
    const resumed = earlier && (await upload.resume(earlier));
    if (resumed) return { response: resumed, replayed: upload.isReplayed };

    const consent = await sendPreflight(client, settings.headerLength);
    await requireConsent(consent);
    if (!consent.headers.has(TUS_HEADER)) {
      const response = await sendWhole(client, settings.watcher);
      await requireLoggedIn(response, client, settings.headerLength);
      return { response, replayed: false };
    }
    const location = await upload.create();
    if (isMine) bookmarks.set(name, location);
    return { response: await upload.finish(location, 0), replayed: false };
  } finally {
    if (isMine) inUse.delete(name);
    if (isMine && upload.hasEnded) bookmarks.delete(name);
  }
}

/** Sends the file in one request. */
async function sendWhole(client: Client, watcher: Watcher) {
  watcher.sent(0);
  const onSent = watcher.wantsProgress ? (bytes: number) => watcher.sent(bytes) : undefined;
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
async function requireLoggedIn(response: Response, client: Client, headerLength: number) {
  if (!response.redirected) return;
  const again = await sendPreflight(client, headerLength).catch((cause: unknown) => {
    throw outcomeUnknown({ cause });
  });
  void again.body?.cancel().catch(() => undefined);
  if (again.status === 429 || again.status >= 500) throw outcomeUnknown({ status: again.status });
  if (again.redirected && again.ok && again.status !== 204) throw notAGate(again);
}

function outcomeUnknown(details: { cause: unknown } | { status: number }): SealpackError {
  const message =
    'The upload was redirected, and the server then failed to answer, so it may not have been ' +
    'stored. Look for it there, and try again if it is missing.';
  return fault('UPLOAD_FAILED', message, details);
}
