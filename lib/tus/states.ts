// The life of an upload, and what each request gets at each point of it.
//
//   receiving ──last byte──▶ whole ──PATCH──▶ handling ──▶ accepted
//       │                      ▲                │  │
//       │                      └────failure─────┘  └─────▶ refused
//       └──────────────wrong header, or damage───────────────▲
//
//   state      HEAD            PATCH                          DELETE
//   receiving  the offset      appends, or 409                removes
//   whole      one byte short  runs the handler               removes
//   handling   one byte short  waits for the outcome, or 423  423
//   accepted   complete        repeats the answer             204
//   refused    one byte short  repeats the refusal            204
//   (none)     404 or 410      404 or 410                     404
//
// A tus client takes a complete offset for success, and a failed HEAD for a reason to send the file
// again. So an upload is one byte short until it is accepted: the client sends that byte, and the
// answer tells it the rest. `upload()` reads the state from a header, and sends an empty PATCH.
//
// The store holds the states: an upload's bytes until it ends, and its outcome from then on. An
// upload is being handled while it is whole and its lock is taken, so a crash leaves it whole.
import { Upload, type Locker } from '@tus/server';
import { handle } from '../fetch/handle.js';
import type { Call } from '../gate/call.js';
import type { Policy } from '../gate/policy.js';
import { encodeRefusal } from '../gate/protocol.js';
import { isRetryable, OUTCOME_HEADER, STATE_HEADER } from '../gate/resumable.js';
import type { Header } from '../types.js';
import { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import type { Checks } from './checks.js';
import { Intake, Interruption } from './intake.js';
import { takeLock } from './locks.js';
import { repeat, type Outcome, type Outcomes } from './outcomes.js';
import {
  describe,
  expiryOf,
  interrupted,
  metadataOf,
  REPLIES,
  type TusRequest,
} from './protocol.js';
import { plainReply, replyOf, replyOfHandler, responseOf, type Reply } from './reply.js';
import type { Store } from './stores/index.js';

/** How long an empty PATCH waits for the handler. It is well within any proxy's patience. */
const POLL_MS = 5000;
/** A client that sends HEAD again within this time is retrying, and no longer waiting. */
const RETRYING_MS = 30_000;

type State =
  | { readonly name: 'receiving' | 'whole' | 'handling'; readonly upload: Upload }
  | { readonly name: 'accepted' | 'refused'; readonly outcome: Outcome }
  | { readonly name: 'unknown' | 'expired' };

/** A request, and the handler that it runs if it finds its upload whole. */
export interface UploadCall<R> extends Call<R> {
  readonly handler: (upload: {
    id: string;
    header: Header;
    body: ReadableStream<Bytes>;
    uploadMetadata: Readonly<Record<string, string | null>>;
  }) => unknown;
}

/** What the requests to one gate share. */
export interface Shared<R> {
  readonly policy: Policy<R>;
  readonly checks: Checks<R>;
  readonly store: Store;
  readonly outcomes: Outcomes;
  readonly locker: Locker;
  /** The handlers that are at work in this process, by upload. */
  readonly runs: Map<string, Run>;
}

interface Run {
  /** The client of the latest PATCH that waits for the outcome. */
  client: { readonly hasLeft: boolean };
  lastHead: number;
  hasFailed?: boolean;
}

/** One request's turn on one upload. */
export class Turn<R> {
  readonly #shared: Shared<R>;
  readonly #call: UploadCall<R>;
  readonly #request: TusRequest;
  readonly #id: string;
  #hasGivenWay = false;

  constructor(shared: Shared<R>, call: UploadCall<R>, request: TusRequest, id: string) {
    this.#shared = shared;
    this.#call = call;
    this.#request = request;
    this.#id = id;
  }

  /** @throws The failure of the store, the locker or the handler. The upload then stays. */
  async take(): Promise<Reply> {
    try {
      return await (this.#request.method === 'POST' ? this.#create() : this.#resume());
    } catch (error) {
      if (!(error instanceof Interruption)) throw error;
      return this.#hasGivenWay ? REPLIES.busy() : interrupted(replyOf(encodeRefusal(error.cause)));
    }
  }

  /** It needs no lock: nobody else knows the id yet. */
  async #create(): Promise<Reply> {
    const { length: size, metadata, hasBytes } = this.#request;
    const upload = new Upload({ id: this.#id, offset: 0, ...(size !== undefined && { size }) });
    if (metadata) upload.metadata = metadata;
    const refusal = size !== undefined && (await this.#refusalOfLength(upload, size));
    if (refusal) return refusal;
    await this.#shared.store.create(upload);

    const reply = await (hasBytes ? this.#receive(upload) : this.#received(upload));
    return reply.status < 400 ? { ...reply, status: 201 } : reply;
  }

  /** The lock is held until the outcome is stored, so that no other request runs the handler too. */
  async #resume(): Promise<Reply> {
    const { locker, outcomes, policy, runs } = this.#shared;
    const { input } = this.#call;
    let run = runs.get(this.#id);
    let seen: State | undefined;
    const unlock = await takeLock(locker.newLock(this.#id), {
      timeout: policy.bounds.stallTimeout,
      keepWaiting: async (waited) => {
        if (seen?.name !== 'handling') seen = await this.#state('handling');
        run ??= runs.get(this.#id);
        const patience = this.#patience(seen);
        if (run && patience === Infinity) run.client = input;
        return waited < patience && !input.hasLeft;
      },
      giveWay: () => {
        this.#hasGivenWay = true;
        input.release();
      },
    });
    if (!unlock) {
      const needsNoLock = seen && (seen.name === 'handling' || 'outcome' in seen);
      return seen && needsNoLock ? this.#answer(seen) : REPLIES.busy();
    }

    try {
      await outcomes.saveAgain(this.#id).catch(this.#tellOnError);
      const state = await this.#state('whole');
      // It waited for a handler that then failed, and reports that. Running it again instead would
      // hide the failure for ever, if the handler always outlasts its own request.
      const hasFailed = run?.hasFailed && state.name === 'whole';
      if (hasFailed && this.#request.method === 'PATCH') return replyOf(encodeRefusal(undefined));
      return await this.#answer(state);
    } finally {
      await unlock().catch(this.#tellOnError);
    }
  }

  /** @param ifWhole - What a whole upload's state is: that depends on who has the lock. */
  async #state(ifWhole: 'whole' | 'handling'): Promise<State> {
    const { outcomes, store } = this.#shared;
    const outcome = await outcomes.find(this.#id);
    if (outcome) return { name: outcome.status < 400 ? 'accepted' : 'refused', outcome };
    const upload = await store.find(this.#id);
    if (!upload) return { name: 'unknown' };
    if (expiryOf(upload, store) < Date.now()) return { name: 'expired' };
    return { name: upload.offset === upload.size ? ifWhole : 'receiving', upload };
  }

  /** How many milliseconds the request waits for a lock that is taken. */
  #patience(state: State): number {
    const { method, offset } = this.#request;
    const { stallTimeout } = this.#shared.policy.bounds;
    if ('outcome' in state) return 0;
    if (state.name !== 'handling') return stallTimeout;
    if (method === 'HEAD') return 0;
    // A stock client has only a few tries, so its last byte waits as its first attempt would have.
    return offset === state.upload.offset - 1 ? Infinity : Math.min(POLL_MS, stallTimeout);
  }

  /** The table. */
  async #answer(state: State): Promise<Reply> {
    const { method, offset } = this.#request;
    switch (state.name) {
      case 'receiving':
        if (method === 'HEAD') return describe(state.name, state.upload);
        if (method === 'DELETE') return this.#discard();
        return offset === state.upload.offset ? this.#append(state.upload) : REPLIES.wrongOffset();

      case 'whole':
        if (method === 'HEAD') return describe(state.name, state.upload);
        if (method === 'DELETE') return this.#discard();
        if (![0, 1].includes(state.upload.offset - Number(offset))) return REPLIES.wrongOffset();
        return this.#handle(state.upload);

      case 'handling':
        if (method === 'HEAD' && !this.#isAwaited()) return describe(state.name, state.upload);
        return plainReply(423, 'The upload is being handled.\n', { [STATE_HEADER]: state.name });

      case 'accepted':
      case 'refused':
        if (method === 'PATCH') return repeat(state.outcome, this.#tellOnError);
        if (method === 'DELETE') return plainReply(204, '', { [STATE_HEADER]: state.name });
        // An earlier release kept no length with a refusal.
        if (state.outcome.upload) return describe(state.name, state.outcome.upload);
        return plainReply(404, '', { [OUTCOME_HEADER]: state.name });

      case 'expired':
        return method === 'DELETE' ? this.#discard() : REPLIES.expired();

      case 'unknown':
        return REPLIES.unknown();
    }
  }

  /** Takes the length, if the request states it, and then the bytes. */
  async #append(upload: Upload): Promise<Reply> {
    const { length = upload.size, contentLength = 0 } = this.#request;
    if (length !== upload.size && length !== undefined) {
      if (upload.size !== undefined || length < upload.offset) return REPLIES.wrongLength();
      const refusal = await this.#refusalOfLength(upload, length);
      if (refusal) return refusal;
      await this.#shared.store.declareLength(upload.id, length);
      upload.size = length;
    }
    if (upload.offset + contentLength > (length ?? Infinity)) return REPLIES.pastTheEnd();
    return this.#receive(upload);
  }

  #refusalOfLength(upload: Upload, length: number): Promise<Reply | undefined> {
    return this.#shared.checks.length(length, this.#call).then(
      () => undefined,
      (error: unknown) => this.#refuse(upload, error),
    );
  }

  /** From receiving: to whole, to refused, or to a larger offset. */
  async #receive(upload: Upload): Promise<Reply> {
    const { checks, store } = this.#shared;
    const call = this.#call;
    try {
      upload.offset = await new Intake(checks, call, upload, this.#tellOnError).appendTo(store);
    } catch (error) {
      if (error instanceof Interruption) throw error;
      return this.#refuse(upload, error);
    }
    return upload.offset === upload.size ? this.#handle(upload) : this.#received(upload);
  }

  #received(upload: Upload): Reply {
    return plainReply(204, '', {
      'upload-offset': String(upload.offset),
      'upload-expires': new Date(expiryOf(upload, this.#shared.store)).toUTCString(),
    });
  }

  /** From whole, by way of handling: to accepted, to refused, or back. */
  async #handle(upload: Upload): Promise<Reply> {
    const { outcomes, runs } = this.#shared;
    const run: Run = { client: this.#call.input, lastHead: -Infinity };
    runs.set(upload.id, run);
    try {
      const { reply, header } = await this.#runHandler(upload);
      // A shared lock can lapse, and another instance may then have been first.
      const first = await outcomes.find(upload.id).catch(this.#tellOnError);
      if (first) return repeat(first, this.#tellOnError);
      run.hasFailed = isRetryable(reply.status);
      return run.hasFailed ? reply : await this.#end(upload, reply, header);
    } finally {
      runs.delete(upload.id);
    }
  }

  /** Verifies the stored package from its first byte to its last, through the handler. */
  async #runHandler(upload: Upload): Promise<{ reply: Reply; header: Header | undefined }> {
    const { checks, policy, store } = this.#shared;
    const { id, offset: size } = upload;
    const call = this.#call;
    const stored = store.read(id, size);
    let header: Header | undefined;
    try {
      const accepted = await checks.stored(ByteReader.from(stored), call, size);
      header = accepted.header;
      const uploadMetadata = metadataOf(upload);
      const { response } = await handle(
        accepted,
        async (given) => responseOf(await call.handler({ id, ...given, uploadMetadata })),
        policy.bounds.stallTimeout,
      );
      const reply = await replyOfHandler(response);
      if (reply.status < 400) reply.headers.set('upload-offset', String(size));
      return { reply, header };
    } catch (error) {
      return { reply: replyOf(policy.refuse(error, call.request)), header };
    } finally {
      stored.return().catch(() => undefined);
    }
  }

  /** Answers an error in receiving. It ends the upload, unless it is a failure that may pass. */
  async #refuse(upload: Upload, error: unknown): Promise<Reply> {
    const { checks, policy } = this.#shared;
    const { input, request } = this.#call;
    const reply = replyOf(policy.refuse(error, request));
    if (isRetryable(reply.status)) return reply;
    const header = input.isPastHeader ? await checks.headerOf(upload, this.#call) : undefined;
    upload.offset += input.received;
    return this.#end(upload, reply, header);
  }

  /** To accepted or refused. Every upload that ends does so here, and once. */
  async #end(upload: Upload, reply: Reply, header: Header | undefined): Promise<Reply> {
    const { checks, outcomes, policy } = this.#shared;
    const { status, code } = reply;
    reply.headers.set(OUTCOME_HEADER, status < 400 ? 'accepted' : 'refused');
    checks.forget(upload.id);
    // A client that is refused at creation never learns the URL at which it could ask again.
    const canBeAsked = status < 400 || this.#request.method !== 'POST';
    const ending = canBeAsked ? outcomes.keep(upload, reply) : outcomes.removeUpload(upload.id);
    await ending.catch(this.#tellOnError);
    policy.report(this.#call, { status, code, header, bytes: upload.offset });
    return reply;
  }

  async #discard(): Promise<Reply> {
    this.#shared.checks.forget(this.#id);
    await this.#shared.outcomes.removeUpload(this.#id);
    return plainReply(204, '');
  }

  /**
   * Whether a HEAD is from a client whose PATCH still waits here. An earlier release's `upload()`
   * sends one each minute, and gives that PATCH up unless it gets 423.
   */
  #isAwaited(): boolean {
    const run = this.#shared.runs.get(this.#id);
    if (!run || run.client.hasLeft) return false;
    const { lastHead } = run;
    run.lastHead = performance.now();
    return run.lastHead - lastHead > RETRYING_MS;
  }

  /** For a failure that does not change the answer. */
  readonly #tellOnError = (error: unknown): undefined => {
    this.#shared.policy.refuse(error, this.#call.request);
  };
}
