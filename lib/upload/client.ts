// The requests of one upload, and the true cause when one of them gets no answer.
import { fault, type SealpackError } from '../errors.js';
import { decodeRefusal, PREFLIGHT_HEADER } from '../gate/protocol.js';
import { isRecord } from '../util/arguments.js';
import { send, type Outgoing } from './send.js';

/** What all the requests of an upload have in common. */
export interface Client extends Pick<
  Outgoing,
  'method' | 'headers' | 'withCredentials' | 'signal'
> {
  readonly file: Blob;
  readonly url: string | URL;
}

/** Has the server judge the header. Resolves to its answer, whatever that is. */
export async function sendPreflight(client: Client, headerLength: number): Promise<Response> {
  const { file, url } = client;
  const headers = new Headers([...client.headers, [PREFLIGHT_HEADER, String(file.size)]]);
  return send(url, { ...client, headers, body: file.slice(0, headerLength) }).catch(
    async (cause: unknown) => {
      await throwIfLocal(client, cause);
      const message = 'The server did not answer. Check the connection and try again.';
      throw fault('UPLOAD_FAILED', message, { cause });
    },
  );
}

/** Throws unless the answer to a preflight is a gate's consent. */
export async function requireConsent(response: Response): Promise<void> {
  if (!response.ok) throw await decodeRefusal(response);
  const { status, redirected, headers } = response;
  void response.body?.cancel().catch(() => undefined);
  // Every gate answers 204, which some proxies turn into an empty 200.
  const isEmpty = status === 200 && headers.get('content-length') === '0';
  if (status !== 204 && (redirected || !isEmpty)) throw notAGate(response);
}

/** The error for a success that comes from something else, such as a login page. */
export function notAGate({ status, redirected, url }: Response): SealpackError {
  const message = redirected
    ? `The upload was redirected to ${url.replace(/\?.*/s, '')}, which is not an upload gate. ` +
      'You may have to log in again.'
    : `The server answered with status ${status}, and not as an upload gate does. Check the URL.`;
  return fault('UPLOAD_FAILED', message, { status });
}

/** Throws if a request failed for a reason on this side: a cancel, a URL or a file that is gone. */
export async function throwIfLocal({ file, url, signal }: Client, failure: unknown): Promise<void> {
  signal?.throwIfAborted();
  if (!('location' in globalThis) && !URL.canParse(String(url))) {
    const message = 'Outside a page the URL must be absolute, as in https://example.com/uploads.';
    throw fault('UPLOAD_FAILED', message, { cause: failure });
  }
  // A browser reports a file that it cannot read as a failure of the network.
  try {
    await file.slice(-1).arrayBuffer();
  } catch (cause) {
    throw unreadable(cause);
  }
  if (isRecord(failure) && isUnreadable(failure.cause)) throw unreadable(failure.cause);
}

/** Whether this is how a `File` fails once it has been changed or removed. */
export function isUnreadable(error: unknown): boolean {
  return error instanceof DOMException && /^Not(Readable|Found)Error$/.test(error.name);
}

export function unreadable(cause: unknown): SealpackError {
  const message = 'The file was changed, moved or locked after it was picked. Pick it again.';
  return fault('UPLOAD_FAILED', message, { cause });
}
