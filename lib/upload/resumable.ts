// The client of the resumable gate: tus 1.0, with retries. tus/states.ts has the gate's side.
import { fault, SealpackError } from '../errors.js';
import { decodeRefusal } from '../gate/protocol.js';
import { isRetryable, OUTCOME_HEADER, STATE_HEADER, TUS_HEADER } from '../gate/resumable.js';
import { notAGate, type Client } from './client.js';
import { exchange, GOES_ON, isHandling, Setback, sleep, type TusRequest } from './exchange.js';
import { absolute } from './send.js';
import type { Watcher } from './watcher.js';

export interface Resuming {
  readonly chunkSize: number;
  readonly headerLength: number;
  readonly retryDelays: readonly number[];
  readonly watcher: Watcher;
}

/** One upload on a resumable gate. */
export class ResumableUpload {
  /** Whether the gate has had its last word, so that nothing is left to resume. */
  hasEnded = false;
  /** Whether that word was brought about by an earlier call. */
  isReplayed = false;
  readonly #client: Client;
  readonly #settings: Resuming;
  /** The tries that have been used since the upload last advanced. */
  #setbacks: Setback[] = [];
  #furthest = 0;
  /** The upload's URL, while the handler may be at work on a request that got no answer. */
  #mayBeHandled: string | undefined;

  constructor(client: Client, settings: Resuming) {
    this.#client = client;
    this.#settings = settings;
  }

  /** Starts an upload, and gives its URL. */
  create(): Promise<string> {
    const { url, file } = this.#client;
    const headers = { 'upload-length': String(file.size) };
    return this.#retrying(async () => {
      const response = await this.#send({ url, method: 'POST', headers });
      if (!response.ok) throw await this.#failureOf(response);
      const location = response.headers.get('location');
      if (!location || !response.headers.has(TUS_HEADER)) throw notAGate(response);
      return new URL(location, response.url || absolute(url)).href;
    });
  }

  /** Sends the file from `offset` on. Resolves to the handler's response. */
  finish(url: string, offset: number): Promise<Response> {
    let known: number | undefined = offset;
    return this.#retrying(async () => {
      const from = known ?? this.#nextOffset(await this.#head(url)) ?? this.#client.file.size;
      known = undefined;
      return this.#sendFrom(url, from);
    });
  }

  /** Goes on with an earlier call's upload. Resolves to undefined if the gate does not have it. */
  async resume(url: string): Promise<Response | undefined> {
    const head = await this.#retrying(() => this.#head(url));
    const offset = this.#nextOffset(head);
    if (offset === undefined) return undefined;
    this.isReplayed = offset === this.#client.file.size && stateIn(head) !== 'whole';
    return this.finish(url, offset).catch((error: unknown) => {
      throw isDamage(error) ? perhapsSentEarlier(error) : error;
    });
  }

  /** Removes an upload, and says whether it was unfinished. One that is being handled ends first. */
  discard(url: string): Promise<boolean> {
    return this.#retrying(async () => {
      let response;
      do response = await this.#send({ url, method: 'DELETE' });
      while (isHandling(response));
      // An earlier try may have removed it, and lost its answer.
      if (isGone(response.status)) return this.#setbacks.some(({ isFromGate }) => !isFromGate);
      if (!response.ok) throw await this.#failureOf(response);
      if (!response.headers.has(TUS_HEADER)) throw notAGate(response);
      return stateIn(response) === null;
    });
  }

  /** From the file's end this sends no bytes, and asks for the upload's outcome. */
  async #sendFrom(url: string, start: number): Promise<Response> {
    const { file } = this.#client;
    const { chunkSize, headerLength, watcher } = this.#settings;
    for (let offset = start; ;) {
      const from = offset;
      const body = file.slice(from, Math.max(from + chunkSize, headerLength));
      const isLast = from + body.size === file.size;
      if (body.size > 0) {
        if (from > this.#furthest) [this.#furthest, this.#setbacks] = [from, []];
        this.#mayBeHandled = isLast ? url : undefined;
        watcher.sent(from);
      } else watcher.status({ phase: 'processing' });

      const response = await this.#send({
        url,
        method: 'PATCH',
        headers: { 'upload-offset': `${from}`, 'content-type': 'application/offset+octet-stream' },
        body,
        isLast,
        onSent: (bytes) => watcher.sent(from + bytes),
      });
      if (isHandling(response)) {
        // Waiting costs no try, and gives back those that the network took. A handler's failures
        // still count, so that one which always fails comes to an end.
        this.#setbacks = this.#setbacks.filter(({ isFromGate }) => isFromGate);
        this.#mayBeHandled = url;
        offset = file.size;
        continue;
      }
      if (!response.ok) {
        this.hasEnded = isLast && (await this.#hidesAcceptance(url, response));
        if (this.hasEnded) return response;
        throw await this.#failureOf(response);
      }

      // A redirect hides the gate's answer. It may be the handler's, or lead to a login page.
      const told = this.#offsetIn(response);
      offset = told ?? this.#offsetIn(await this.#head(url)) ?? -1;
      if (offset === file.size && (isLast || told !== undefined)) {
        this.hasEnded = true;
        return response;
      }
      if (offset <= from) throw notAGate(response);
    }
  }

  /** Whether a failure is a handler's 3xx, or comes from the page that this has led to. */
  async #hidesAcceptance(url: string, answer: Response): Promise<boolean> {
    if (answer.headers.has(TUS_HEADER)) return answer.headers.get(OUTCOME_HEADER) === 'accepted';
    if (!answer.redirected) return false;
    const head = await this.#head(url);
    // A redirect that the HEAD follows too is not the handler's.
    return head.url !== answer.url && this.#offsetIn(head) === this.#client.file.size;
  }

  async #head(url: string): Promise<Response> {
    const response = await this.#send({ url, method: 'HEAD' });
    if (isHandling(response) || !isRetryable(response.status)) return response;
    // A gate says 423 to a HEAD for any failure. What it said to the PATCH tells more.
    const last = this.#setbacks.at(-1);
    throw last?.isFromGate && response.status === 423 ? last : await this.#failureOf(response);
  }

  /** Where the next PATCH starts, by a HEAD's answer. Undefined if that shows no upload. */
  #nextOffset(head: Response): number | undefined {
    const hasAllItNeeds = (stateIn(head) ?? 'receiving') !== 'receiving';
    if (hasAllItNeeds || head.headers.has(OUTCOME_HEADER)) return this.#client.file.size;
    return this.#offsetIn(head);
  }

  #offsetIn({ ok, headers }: Response): number | undefined {
    const offset = ok ? Number.parseInt(headers.get('upload-offset') ?? '', 10) : NaN;
    return offset >= 0 && offset <= this.#client.file.size ? offset : undefined;
  }

  async #retrying<T>(attempt: () => Promise<T>): Promise<T> {
    const { retryDelays, watcher } = this.#settings;
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof Setback)) throw error;
        const delay = retryDelays[this.#setbacks.length];
        if (delay === undefined) {
          if (!error.isFromGate && (await this.#isBeingHandled())) continue;
          throw error.cause;
        }
        this.#setbacks.push(error);
        // Not all at once: a server that comes back has many clients waiting.
        const retryIn = Math.round(delay * (1 - Math.random() / 4));
        watcher.status({ phase: 'retrying', retryIn, cause: error.cause });
        await sleep(retryIn, this.#client.signal);
      }
    }
  }

  /** A slow handler outlasts a request: Node's `fetch` waits for 300 s, and a proxy often less. */
  async #isBeingHandled(): Promise<boolean> {
    const url = this.#mayBeHandled;
    this.#mayBeHandled = undefined;
    if (url === undefined) return false;
    return this.#send({ url, method: 'HEAD' }).then(isHandling, () => false);
  }

  async #failureOf(response: Response): Promise<Error> {
    const { status, headers } = response;
    const refusal = await decodeRefusal(response);
    this.hasEnded = headers.has(OUTCOME_HEADER);
    if (this.hasEnded) return refusal;
    const isFromGate = headers.has(TUS_HEADER);
    // The handler has failed, so whatever outcome follows is this call's.
    if (isFromGate && status >= 500) this.isReplayed = false;
    const hint = refusal.code === 'ERR_SEALPACK_UPLOAD_FAILED' ? hintFor(status) : undefined;
    const error = hint ? fault('UPLOAD_FAILED', `${refusal.message} ${hint}`, { status }) : refusal;
    return isRetryable(status) || status === 409 ? new Setback(error, isFromGate) : error;
  }

  #send(request: TusRequest): Promise<Response> {
    return exchange(this.#client, request, this.#settings.watcher);
  }
}

const stateIn = ({ headers }: Response) => headers.get(STATE_HEADER);
const isGone = (status: number) => status === 404 || status === 410;

function isDamage(error: unknown): error is SealpackError {
  return error instanceof SealpackError && error.code === 'ERR_SEALPACK_BODY_TAMPERED';
}

/** A new copy has the same header as a damaged one, so it resumes that one's upload. */
function perhapsSentEarlier({ code, message, status }: SealpackError): SealpackError {
  const hint = 'If this is the new copy, send it again: it resumed the upload of an earlier one.';
  return new SealpackError(code, `${message} ${hint}`, { status });
}

function hintFor(status: number): string | undefined {
  if (isGone(status)) {
    return (
      'The upload has expired or was removed. Try again. If a new one fails too, the gate\'s "path" ' +
      'is not the one that clients use, or the server does not route the URLs below it to the gate.'
    );
  }
  if (status === 413) return 'It may limit the size of a request: try a smaller chunk size.';
  return isRetryable(status) ? GOES_ON : undefined;
}
