// The life of a resumable upload: created, appended to, verified and handled, and then remembered.
import type { Upload } from '@tus/server';
import { handle } from '../fetch/handle.js';
import { bodyLength, layoutOf } from '../format/lengths.js';
import { DEFAULT_LIMITS } from '../format/limits.js';
import type { Call as GateCall } from '../gate/call.js';
import { requireSignedBy, type Bounds } from '../gate/options.js';
import { Policy } from '../gate/policy.js';
import { PREFLIGHT_HEADER, PREFLIGHT_PASSED } from '../gate/protocol.js';
import { isRetryable, OUTCOME_HEADER } from '../gate/resumable.js';
import { nodeBackend } from '../node/backend.js';
import type { Header } from '../types.js';
import { kindOf } from '../util/arguments.js';
import { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import { Intake, Interruption, type IntakeContext } from './intake.js';
import { takeLock } from './locks.js';
import { tusSettings, type GateOptions, type TusSettings } from './options.js';
import { askTus } from './protocol.js';
import { addCommonHeaders, plainReply, replyOf, replyOfHandler, type Reply } from './reply.js';
import { isOwnedBy, newUploadId, uploadIdIn } from './upload-id.js';
import { Uploads } from './uploads.js';

type AnyRequest = Parameters<NonNullable<GateOptions['onError']>>[1];

/** One request, as an adapter brings it. */
export interface Call extends GateCall<AnyRequest> {
  readonly owner: unknown;
  readonly handler: (upload: {
    id: string;
    header: Header;
    body: ReadableStream<Bytes>;
  }) => unknown;
}

const notFound = () => plainReply(404, 'There is no such upload.\n');
/** Stock clients wait at a 423. At any other failure of a HEAD they send the whole file again. */
const tryLater = () => plainReply(423, 'The upload is busy. Try again soon.\n');

export class Endpoint {
  readonly bounds: Bounds;
  readonly #policy: Policy<AnyRequest>;
  readonly #settings: TusSettings;
  readonly #uploads: Uploads;
  readonly #intake: IntakeContext;

  /** @throws TypeError or RangeError for wrong options. */
  constructor(options: GateOptions) {
    requireSignedBy(options);
    this.#policy = new Policy(nodeBackend, options);
    this.#settings = tusSettings(options);
    this.#uploads = new Uploads(this.#settings.store);
    this.bounds = this.#policy.bounds;
    const { maxSize, maxHeaderSize = DEFAULT_LIMITS.maxHeaderSize } = options.limits;
    const longest = maxHeaderSize + bodyLength(layoutOf(true), maxSize);
    const maxLength = Math.min(longest, Number.MAX_SAFE_INTEGER);
    this.#intake = {
      open: this.#policy.open,
      uploads: this.#uploads,
      bodies: new Map(),
      maxLength,
    };
  }

  /** Answers a request. It never rejects. */
  async serve(call: Call): Promise<Reply> {
    let reply = await this.#route(call).catch((error: unknown) => this.#refuse(error, call));
    if (call.method === 'HEAD' && isRetryable(reply.status)) reply = tryLater();
    addCommonHeaders(reply, call.method, call.httpHeader, this.#settings);
    return reply;
  }

  async #route(call: Call): Promise<Reply> {
    const { httpHeader, owner } = call;
    if (owner !== undefined && typeof owner !== 'string') {
      throw new TypeError(`"owner" must be a string; it is ${kindOf(owner)}.`);
    }
    if (call.method === 'OPTIONS') return (await this.#askTus(call, '')).reply;
    if (httpHeader(PREFLIGHT_HEADER) !== undefined) {
      await this.#policy.accept(call);
      return replyOf(PREFLIGHT_PASSED);
    }

    const id = uploadIdIn(call.url.replace(/\?.*/s, ''));
    const override = call.method === 'POST' ? httpHeader('x-http-method-override') : undefined;
    const method = override ?? call.method;
    if (method === 'POST') return id ? notFound() : this.#advance(call, newUploadId(owner));
    if (!['HEAD', 'PATCH', 'DELETE'].includes(method)) {
      const allow = 'OPTIONS, POST, HEAD, PATCH, DELETE';
      return plainReply(405, 'This address only takes uploads.\n', { allow });
    }
    return id && isOwnedBy(id, owner) ? this.#resume({ ...call, method }, id) : notFound();
  }

  /** The lock is held until the handler is done, so that no other request can run it too. */
  async #resume(call: Call, id: string): Promise<Reply> {
    const lock = this.#settings.locker.newLock(id);
    const wanted = new AbortController();
    wanted.signal.onabort = () => call.input.release();
    const unlock = await takeLock(lock, this.bounds.stallTimeout, () => wanted.abort());
    if (!unlock) return tryLater();
    try {
      const outcome = await this.#uploads.outcome(id);
      return outcome ? repeat(outcome, call) : await this.#advance(call, id);
    } catch (error) {
      if (error instanceof Interruption && wanted.signal.aborted) return tryLater();
      throw error;
    } finally {
      await unlock().catch(this.#reporter(call));
    }
  }

  /** Does what the request asks. Whichever request finds the upload whole also finishes it. */
  async #advance(call: Call, id: string): Promise<Reply> {
    let asked;
    try {
      asked = await this.#askTus(call, id);
    } catch (error) {
      if (error instanceof Interruption) throw error;
      return this.#conclude(call, id, this.#refuse(error, call));
    }
    const { reply, upload } = asked;
    if (upload) this.#uploads.startSweeping(this.#reporter(call));
    const isWhole = upload && upload.offset === upload.size && call.method !== 'DELETE';
    if (!isWhole || reply.status >= 400) return reply;

    const handled = await this.#handle(call, upload).catch((error: unknown) =>
      this.#refuse(error, call),
    );
    const outcome = await this.#conclude(call, id, handled);
    if (outcome.status >= 400) return outcome;
    if (call.method !== 'POST') return call.method === 'HEAD' ? reply : outcome;
    outcome.headers.set('location', this.#locationOf(call, id));
    // Here `Location` names the upload, so it cannot be that of a redirect.
    return outcome.status === 204 || outcome.status >= 300 ? { ...outcome, status: 201 } : outcome;
  }

  /** Verifies the stored package from its first byte to its last, through the handler. */
  async #handle({ handler }: Call, { id, offset: size }: Upload): Promise<Reply> {
    const stored = this.#uploads.read(id, size);
    try {
      const accepted = await this.#policy.open(ByteReader.from(stored), { packageLength: size });
      const { response } = await handle(
        accepted,
        async (upload) => responseOf(await handler({ id, ...upload })),
        this.bounds.stallTimeout,
      );
      const reply = await replyOfHandler(response);
      if (reply.status < 400) reply.headers.set('upload-offset', String(size));
      return reply;
    } finally {
      stored.return().catch(() => undefined);
    }
  }

  /** Ends an upload with this answer, unless that is a failure which may pass. */
  async #conclude(call: Call, id: string, reply: Reply): Promise<Reply> {
    if (isRetryable(reply.status)) return reply;
    const isAccepted = reply.status < 400;
    reply.headers.set(OUTCOME_HEADER, isAccepted ? 'accepted' : 'refused');
    // A header is cheap to send and to refuse again, so strangers leave nothing in the store.
    if (isAccepted || call.input.isPastHeader || call.method === 'HEAD') {
      await this.#uploads.keepOutcome(id, reply).catch(this.#reporter(call));
    }
    await this.#remove(id).catch(this.#reporter(call));
    return reply;
  }

  #askTus(call: Call, id: string): ReturnType<typeof askTus> {
    return askTus(this.#uploads.store, {
      ...call,
      id,
      location: this.#locationOf(call, id),
      maxLength: this.#intake.maxLength,
      append: (upload) =>
        new Intake(this.#intake, call.input, upload, this.#reporter(call)).store(),
      remove: () => this.#remove(id),
    });
  }

  /** It keeps the query, so that every request of an upload has what the first one had. */
  #locationOf({ url }: Call, id: string): string {
    return `${this.#settings.path}/${id}${/\?.*/s.exec(url)?.[0] ?? ''}`;
  }

  #remove(id: string): Promise<void> {
    this.#intake.bodies.delete(id);
    return this.#uploads.remove(id);
  }

  #refuse(error: unknown, { request }: Call): Reply {
    const reason = error instanceof Interruption ? error.cause : error;
    return replyOf(this.#policy.refuse(reason, request));
  }

  /** Tells `onError` of a failure that does not change the answer. */
  #reporter({ request }: Call): (error: unknown) => void {
    return (error) => void this.#policy.refuse(error, request);
  }
}

/** The answer to a request on an upload that has ended. Only a PATCH can carry all of it. */
function repeat(outcome: Reply, { method }: Call): Reply {
  if (method === 'PATCH') return outcome;
  if (method === 'DELETE') return plainReply(204, '');
  const size = outcome.headers.get('upload-offset');
  if (outcome.status >= 400 || size === null) return notFound();
  return plainReply(200, '', { 'upload-offset': size, 'upload-length': size });
}

/** Some servers put a class of their own in place of the global `Response`, so both count. */
function responseOf(result: unknown): Response {
  const isResponse = (value: unknown): value is Response =>
    value instanceof Response || kindOf(value) === 'Response';
  return isResponse(result) ? result : new Response(null, { status: 204 });
}
