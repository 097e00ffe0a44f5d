// The resumable gate's front door: which upload a request is for. The rest is in states.ts.
import { requireSignedBy, type Bounds } from '../gate/options.js';
import { Policy } from '../gate/policy.js';
import { PREFLIGHT_HEADER, PREFLIGHT_PASSED } from '../gate/protocol.js';
import { isRetryable, STATE_HEADER } from '../gate/resumable.js';
import { nodeBackend } from '../node/backend.js';
import { isRecord, kindOf } from '../util/arguments.js';
import { Checks } from './checks.js';
import { tusSettings, type GateOptions, type TusSettings } from './options.js';
import { Outcomes } from './outcomes.js';
import { capabilities, interrupted, readRequest, REPLIES } from './protocol.js';
import { addCommonHeaders, replyOf, type Reply } from './reply.js';
import { Turn, type Shared, type UploadCall } from './states.js';
import { openStore } from './stores/index.js';
import { isOwnedBy, newUploadId, uploadIdIn } from './upload-id.js';

const HOUR = 60 * 60 * 1000;
/** A process that only loads the gate, as a build does, has ended by then. */
const FIRST_SWEEP_MS = 1000;

type AnyRequest = Parameters<NonNullable<GateOptions['onError']>>[1];

/** One request, as an adapter brings it. */
export interface Call extends UploadCall<AnyRequest> {
  readonly owner: unknown;
}

export class Endpoint {
  readonly bounds: Bounds;
  readonly #settings: TusSettings;
  readonly #shared: Shared<AnyRequest>;

  /** @throws TypeError or RangeError for wrong options. */
  constructor(options: GateOptions) {
    requireSignedBy(options);
    const policy = new Policy(nodeBackend, options);
    this.bounds = policy.bounds;
    this.#settings = tusSettings(options);
    const store = openStore(this.#settings.store);
    this.#shared = {
      policy,
      store,
      checks: new Checks(policy, store, options.limits),
      outcomes: new Outcomes(store),
      locker: this.#settings.locker,
      runs: new Map(),
    };
    this.#sweepIn(FIRST_SWEEP_MS);
  }

  /** Answers a request. It never rejects. */
  async serve(call: Call): Promise<Reply> {
    const reply = await this.#route(call).catch((error: unknown) => this.#refuse(error, call));
    addCommonHeaders(reply, call.method, call.httpHeader, this.#settings);
    return reply;
  }

  async #route(call: Call): Promise<Reply> {
    const { owner } = call;
    const { store, checks } = this.#shared;
    if (owner !== undefined && typeof owner !== 'string') {
      throw new TypeError(`"owner" must be a string; it is ${kindOf(owner)}.`);
    }
    const [, path = '', query = ''] = /^(?:\w+:\/\/[^/]*)?([^?]*)(.*)/s.exec(call.url) ?? [];
    // `upload()` asks so whether the gate can be reached, which disturbs no upload.
    const isPing = call.method === 'HEAD' && path === this.#settings.path;
    if (call.method === 'OPTIONS' || isPing) return capabilities(store, checks.maxLength);
    if (call.httpHeader(PREFLIGHT_HEADER) !== undefined) return this.#preflight(call);

    const request = readRequest(call, store);
    if ('status' in request) return request;
    const isCreation = request.method === 'POST';
    const named = uploadIdIn(path);
    if (isCreation ? named : !named || !isOwnedBy(named, owner)) return REPLIES.unknown();

    const id = named ?? newUploadId(owner);
    const turn = new Turn(this.#shared, call, request, id);
    const reply = await turn.take().catch((error: unknown) => this.#refuse(error, call));
    if (isCreation && reply.status < 400) {
      // It keeps the query, so that every request of an upload has what the first one had.
      reply.headers.set('location', `${this.#settings.path}/${id}${query}`);
    }
    return resumable(reply, request.method);
  }

  async #preflight(call: Call): Promise<Reply> {
    try {
      await this.#shared.checks.preflight(call);
      return replyOf(PREFLIGHT_PASSED);
    } catch (error) {
      const refusal = this.#refuse(error, call);
      const { status, code } = refusal;
      this.#shared.policy.report(call, { status, code, bytes: call.input.received });
      return refusal;
    }
  }

  #refuse(error: unknown, { request }: Pick<Call, 'request'>): Reply {
    return replyOf(this.#shared.policy.refuse(error, request));
  }

  /** Removes what has expired, from now on and whether or not any request comes. */
  #sweepIn(delay: number): void {
    const { store, outcomes } = this.#shared;
    const report = (error: unknown) => {
      // A FileStore makes its folder again when it needs it.
      if (isRecord(error) && error.code === 'ENOENT') return;
      // `onError` is promised a request.
      this.#refuse(error, { request: new Request(`http://localhost${this.#settings.path}`) });
    };
    const sweep = async () => {
      await outcomes.saveAgain().catch(report);
      await store.sweep().catch(report);
      this.#sweepIn(HOUR);
    };
    setTimeout(() => void sweep(), Math.min(delay, store.expiry)).unref();
  }
}

/** Gives a failure that may pass a status at which stock clients go on with the same upload. */
function resumable(reply: Reply, method: string): Reply {
  // At any other failure of a HEAD they send the whole file again.
  if (method === 'HEAD' && isRetryable(reply.status) && !reply.headers.has(STATE_HEADER)) {
    return REPLIES.busy();
  }
  return reply.code === 'ERR_SEALPACK_TIMEOUT' ? interrupted(reply) : reply;
}
