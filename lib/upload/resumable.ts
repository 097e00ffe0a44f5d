// The client of the resumable gate: tus 1.0, with retries.
import { fault, SealpackError } from '../errors.js';
import { decodeRefusal } from '../gate/protocol.js';
import { isRetryable, OUTCOME_HEADER, TUS_HEADER, TUS_VERSION } from '../gate/resumable.js';
import { abortable } from '../util/async.js';
import { absolute, send, type Outgoing } from './send.js';
import { notAGate, throwIfLocal, type Client } from './client.js';

/** After this long with no sign of life, a connection counts as dead. */
const STALL_MS = 60_000;

export interface Resuming {
  readonly chunkSize: number;
  readonly headerLength: number;
  readonly retryDelays: readonly number[];
  /** Hears how much of the file has been sent. After a failure that goes back a little. */
  readonly onSent: (bytes: number) => void;
}

/** A failure that the next try may not have. Its `cause` is what to report if none is left. */
class Setback extends Error {}

/** One upload on a resumable gate. */
export class ResumableUpload {
  /** Whether the gate has had its last word, so that nothing is left to resume. */
  hasEnded = false;
  readonly #client: Client;
  readonly #settings: Resuming;
  #failures = 0;
  #furthest = 0;

  constructor(client: Client, settings: Resuming) {
    this.#client = client;
    this.#settings = settings;
  }

  /** Starts an upload, and gives its URL. */
  create(): Promise<string> {
    const { url, file } = this.#client;
    return this.#retrying(async () => {
      const response = await this.#send(url, 'POST', { 'upload-length': String(file.size) });
      if (!response.ok) throw await this.#failureOf(response);
      const location = response.headers.get('location');
      if (!location || !response.headers.has(TUS_HEADER)) throw notAGate(response);
      return new URL(location, response.url || absolute(url)).href;
    });
  }

  /** Sends the file to a new upload. Resolves to the handler's response. */
  start(location: string): Promise<Response> {
    let isNew = true;
    return this.#retrying(async () => {
      const offset = isNew ? 0 : await this.#offsetAt(location);
      isNew = false;
      return this.#sendFrom(location, offset);
    });
  }

  /** Goes on with an earlier call's upload. Resolves to undefined if the gate does not have it. */
  async resume(location: string): Promise<Response | undefined> {
    const head = await this.#retrying(() => this.#head(location));
    let offset = this.#offsetIn(head);
    if (offset === undefined && !head.headers.has(OUTCOME_HEADER)) return undefined;
    return this.#retrying(async () => {
      const from = offset ?? (await this.#offsetAt(location));
      offset = undefined;
      return this.#sendFrom(location, from);
    }).catch((error: unknown) => {
      throw isDamage(error) ? perhapsSentEarlier(error) : error;
    });
  }

  /** From the file's end this sends no bytes, and the gate repeats the upload's outcome. */
  async #sendFrom(location: string, start: number): Promise<Response> {
    const { file } = this.#client;
    const { chunkSize, headerLength, onSent } = this.#settings;
    for (let offset = start; ;) {
      const from = offset;
      const body = file.slice(from, Math.max(from + chunkSize, headerLength));
      const isLast = from + body.size === file.size;
      if (body.size > 0) this.#reached(from);
      const response = await this.#send(
        location,
        'PATCH',
        { 'upload-offset': String(from), 'content-type': 'application/offset+octet-stream' },
        { body, isLast, onSent: (bytes) => onSent(from + bytes) },
      );
      if (!response.ok) throw await this.#failureOf(response);

      // A redirect hides the gate's answer. It may be the handler's, or lead to a login page.
      const told = this.#offsetIn(response);
      offset = told ?? this.#offsetIn(await this.#head(location)) ?? -1;
      if (offset === file.size && (isLast || told !== undefined)) {
        this.hasEnded = true;
        return response;
      }
      if (offset <= from) throw notAGate(response);
    }
  }

  /** A HEAD's answer has no body, so the reason for a refusal takes a PATCH at the file's end. */
  async #offsetAt(location: string): Promise<number> {
    const response = await this.#head(location);
    const offset = this.#offsetIn(response);
    if (offset === undefined && response.ok) throw notAGate(response);
    return offset ?? this.#client.file.size;
  }

  async #head(location: string): Promise<Response> {
    const response = await this.#send(location, 'HEAD');
    if (isRetryable(response.status)) throw await this.#failureOf(response);
    return response;
  }

  #offsetIn({ ok, headers }: Response): number | undefined {
    const offset = ok ? Number.parseInt(headers.get('upload-offset') ?? '', 10) : NaN;
    return offset >= 0 && offset <= this.#client.file.size ? offset : undefined;
  }

  /** Headway earns a new round of tries. */
  #reached(offset: number): void {
    if (offset > this.#furthest) [this.#furthest, this.#failures] = [offset, 0];
    if (offset > 0) this.#settings.onSent(offset);
  }

  async #retrying<T>(attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof Setback)) throw error;
        const delay = this.#settings.retryDelays[this.#failures++];
        if (delay === undefined) throw error.cause;
        // Not all at once: a server that comes back has many clients waiting.
        await sleep(delay * (1 - Math.random() / 4), this.#client.signal);
      }
    }
  }

  async #failureOf(response: Response): Promise<Error> {
    const { status, headers } = response;
    const refusal = await decodeRefusal(response);
    this.hasEnded = headers.has(OUTCOME_HEADER);
    if (this.hasEnded) return refusal;
    const hint = refusal.code === 'ERR_SEALPACK_UPLOAD_FAILED' ? hintFor(status) : undefined;
    const error = hint ? fault('UPLOAD_FAILED', `${refusal.message} ${hint}`, { status }) : refusal;
    return isRetryable(status) || status === 409 ? new Setback('', { cause: error }) : error;
  }

  async #send(
    url: string | URL,
    method: string,
    ownHeaders: Record<string, string> = {},
    { body, isLast, onSent }: Pick<Outgoing, 'body' | 'onSent'> & { isLast?: boolean } = {},
  ): Promise<Response> {
    const client = this.#client;
    const headers = headersFor(url, client, { [TUS_HEADER]: TUS_VERSION, ...ownHeaders });
    client.signal?.throwIfAborted();
    const request = new AbortController();
    const abort = () => request.abort();
    client.signal?.addEventListener('abort', abort);
    let stall = setTimeout(abort, STALL_MS);
    let isPending = true;
    // The handler may take its time. Only the gate can tell that from a dead connection.
    const askIfBusy = () => {
      const waitOn = (isBusy: boolean) => {
        clearTimeout(stall);
        if (isPending) stall = setTimeout(isBusy ? askIfBusy : abort, STALL_MS);
      };
      this.#send(url, 'HEAD').then(
        ({ status }) => waitOn(status === 423),
        () => waitOn(false),
      );
    };
    const onHeadway = (bytes: number) => {
      clearTimeout(stall);
      if (isPending)
        stall = setTimeout(isLast && bytes === body?.size ? askIfBusy : abort, STALL_MS);
      onSent?.(bytes);
    };

    try {
      const { signal } = request;
      const outgoing = { ...client, method, headers, body, signal, onSent: onHeadway };
      const response = await send(url, outgoing);
      if (response.ok) return response;
      // A failure's reason is in its body, which can stall too.
      const reason = abortable(response.clone().arrayBuffer(), signal);
      await reason.catch(() => signal.throwIfAborted());
      return response;
    } catch (cause) {
      await throwIfLocal(client, cause);
      const message = `The server did not answer. Check the connection. ${GOES_ON}`;
      throw new Setback('', { cause: fault('UPLOAD_FAILED', message, { cause }) });
    } finally {
      isPending = false;
      clearTimeout(stall);
      client.signal?.removeEventListener('abort', abort);
    }
  }
}

const GOES_ON = 'Try again later, and the upload goes on where it stopped.';

function isDamage(error: unknown): error is SealpackError {
  return error instanceof SealpackError && error.code === 'ERR_SEALPACK_BODY_TAMPERED';
}

/** A new copy has the same header as a damaged one, so it resumes that one's upload. */
function perhapsSentEarlier({ code, message, status }: SealpackError): SealpackError {
  const hint = 'If this is the new copy, send it again: it resumed the upload of an earlier one.';
  return new SealpackError(code, `${message} ${hint}`, { status });
}

function hintFor(status: number): string | undefined {
  if (status === 404 || status === 410) {
    return (
      'The upload has expired or was removed. Try again. If a new one fails too, the gate\'s "path" ' +
      'is not the one that clients use, or the server does not route the URLs below it to the gate.'
    );
  }
  if (status === 413) return 'It may limit the size of a request: try a smaller chunk size.';
  return isRetryable(status) ? GOES_ON : undefined;
}

/** As at a redirect, credentials in headers do not follow an upload to another origin. */
function headersFor(url: string | URL, client: Client, own: Record<string, string>): Headers {
  const headers = new Headers(client.headers);
  const isElsewhere = absolute(url).origin !== absolute(client.url).origin;
  const secrets = isElsewhere ? ['authorization', 'proxy-authorization', 'cookie'] : [];
  for (const name of ['content-type', ...secrets]) headers.delete(name);
  for (const [name, value] of Object.entries(own)) headers.set(name, value);
  return headers;
}

async function sleep(delay: number, signal: AbortSignal | undefined): Promise<void> {
  let timer;
  try {
    await abortable(new Promise((resolve) => (timer = setTimeout(resolve, delay))), signal);
  } finally {
    clearTimeout(timer);
  }
}
