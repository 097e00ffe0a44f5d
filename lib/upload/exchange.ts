// One tus request and its whole answer, on a connection that may die without a word.
import { fault, type SealpackError } from '../errors.js';
import { DROPPED_HEADER, STATE_HEADER, TUS_HEADER, TUS_VERSION } from '../gate/resumable.js';
import { abortable } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { throwIfLocal, type Client } from './client.js';
import { absolute, dropCredentials, send, withUrl } from './send.js';
import type { Watcher } from './watcher.js';

/** After this long with no sign of life, a connection counts as dead. */
const STALL_MS = 60_000;
/** After this long, and as long again with no answer to a ping, it is shown as lost. */
const QUIET_MS = 3000;

export const GOES_ON = 'Try again later, and the upload goes on where it stopped.';

/** A failure that the next try may not have. */
export class Setback extends Error {
  /** What to report if no try is left. */
  override readonly cause: SealpackError;
  /** Whether it is the gate's own word, and not the network's or a proxy's. */
  readonly isFromGate: boolean;

  constructor(cause: SealpackError, isFromGate = false) {
    super();
    this.cause = cause;
    this.isFromGate = isFromGate;
  }
}

export interface TusRequest {
  readonly url: string | URL;
  readonly method: 'POST' | 'HEAD' | 'PATCH' | 'DELETE';
  readonly headers?: Record<string, string>;
  readonly body?: Blob;
  /** Whether its answer waits for the gate's handler. */
  readonly isLast?: boolean;
  readonly onSent?: (bytes: number) => void;
}

/**
 * Resolves once all of the answer is here, whatever its status.
 *
 * @throws A `Setback` if there is no answer, or only a part of one.
 */
export async function exchange(
  client: Client,
  request: TusRequest,
  watcher?: Watcher,
): Promise<Response> {
  const { url, method, body, isLast = false } = request;
  client.signal?.throwIfAborted();
  const line = new Line(client, url, watcher);
  const onSent = (bytes: number) => {
    if (line.isClosed) return;
    line.heard(isLast && bytes === body?.size);
    request.onSent?.(bytes);
  };

  try {
    line.heard(isLast && body?.size === 0);
    const { signal } = line;
    const headers = headersFor(url, client, request.headers);
    const response = await send(url, { ...client, method, headers, body, signal, onSent });
    return await abortable(wholeOf(response, line), signal);
  } catch (cause) {
    await throwIfLocal(client, cause);
    throw new Setback(noAnswer({ cause }));
  } finally {
    line.close();
  }
}

/** Whether an answer says that the handler is running. */
export function isHandling({ headers }: Response): boolean {
  return headers.get(STATE_HEADER) === 'handling';
}

/** One request's signs of life. `signal` aborts when they stop, or when the caller's does. */
class Line {
  readonly #callerSignal: AbortSignal | undefined;
  readonly #client: Client;
  readonly #url: string | URL;
  readonly #watcher: Watcher | undefined;
  readonly #stop = new AbortController();
  readonly #closed = new AbortController();
  readonly #abort = () => this.#stop.abort();
  #stall: ReturnType<typeof setTimeout> | undefined;
  #lastHeard = 0;
  #undoubt: (() => void) | undefined;

  constructor(client: Client, url: string | URL, watcher: Watcher | undefined) {
    this.#callerSignal = client.signal;
    // The requests that ask after this one end with it.
    this.#client = { ...client, signal: this.#closed.signal };
    this.#url = url;
    this.#watcher = watcher;
    client.signal?.addEventListener('abort', this.#abort);
    if (watcher?.wantsStatus) this.#pingWhileQuiet().catch(() => this.isClosed || this.#abort());
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  get isClosed(): boolean {
    return this.#closed.signal.aborted;
  }

  /** @param mayBeHandling - Whether silence from now on may be the handler taking its time. */
  heard(mayBeHandling = false): void {
    clearTimeout(this.#stall);
    if (this.isClosed) return;
    this.#stall = setTimeout(mayBeHandling ? this.#askIfBusy : this.#abort, STALL_MS);
    this.#lastHeard = performance.now();
    this.#believe();
  }

  close(): void {
    clearTimeout(this.#stall);
    this.#callerSignal?.removeEventListener('abort', this.#abort);
    this.#closed.abort();
  }

  /** Only the gate can tell a slow handler from a dead connection. Earlier ones just say 423. */
  readonly #askIfBusy = (): void => {
    exchange(this.#client, { url: this.#url, method: 'HEAD' })
      .then((head) => this.heard(isHandling(head) || head.status === 423))
      .catch(() => this.isClosed || this.#abort());
  };

  /** A slow link is quiet too, so a ping with no answer only changes what the caller is told. */
  async #pingWhileQuiet(): Promise<void> {
    const { url, signal } = this.#client;
    const quiet = () => performance.now() - this.#lastHeard;
    for (;;) {
      await sleep(QUIET_MS, signal);
      if (quiet() < QUIET_MS / 2) continue;
      const ping = exchange(this.#client, { url, method: 'HEAD' }).then(Boolean, () => false);
      const isReached = await Promise.race([ping, sleep(QUIET_MS, signal).then(() => false)]);
      if (!isReached && quiet() > QUIET_MS && !this.isClosed) {
        const retryIn = Math.round(STALL_MS - (quiet() % STALL_MS));
        this.#undoubt ??= this.#watcher?.doubt({ phase: 'retrying', retryIn, cause: noAnswer() });
      }
      if (await ping) this.#believe();
    }
  }

  #believe(): void {
    const undoubt = this.#undoubt;
    this.#undoubt = undefined;
    undoubt?.();
  }
}

export async function sleep(delay: number, signal: AbortSignal | undefined): Promise<void> {
  let timer;
  try {
    await abortable(new Promise((resolve) => (timer = setTimeout(resolve, delay))), signal);
  } finally {
    clearTimeout(timer);
  }
}

function noAnswer(details?: { cause: unknown }): SealpackError {
  const message = `The server did not answer. Check the connection. ${GOES_ON}`;
  return fault('UPLOAD_FAILED', message, details);
}

/** The same response, with its body in memory. */
async function wholeOf(response: Response, line: Line): Promise<Response> {
  const pieces: Bytes[] = [];
  const reader = response.body?.getReader();
  for (let next = await reader?.read(); next?.value; next = await reader?.read()) {
    pieces.push(next.value);
    line.heard();
  }
  // A Response refuses any body, even an empty one, with a status such as 204.
  const content = pieces.length > 0 ? new Blob(pieces) : null;
  const body = response.ok && response.headers.has(DROPPED_HEADER) ? droppedBody() : content;
  return withUrl(new Response(body, response), response.url, response.redirected);
}

/** The upload has succeeded, so only a caller that needs the answer's body hears of a failure. */
function droppedBody(): ReadableStream {
  const message =
    'The package was accepted, but the answer to it was lost on the way, and was too long for ' +
    'the server to keep. Do not send the package again.';
  return new ReadableStream({ start: (body) => body.error(fault('UPLOAD_FAILED', message)) });
}

/** As at a redirect, credentials in headers do not follow an upload to another origin. */
function headersFor(url: string | URL, client: Client, own: Record<string, string> = {}): Headers {
  const headers = new Headers(client.headers);
  if (absolute(url).origin !== absolute(client.url).origin) dropCredentials(headers);
  headers.delete('content-type');
  for (const [name, value] of Object.entries(own)) headers.set(name, value);
  headers.set(TUS_HEADER, TUS_VERSION);
  return headers;
}
