// The checks on an upload's header, which is judged at the preflight, when it arrives, and before
// the handler. Each time `signedBy`, `key` and `validate` decide anew, for that request's context.
// Only costly work is kept from one time to the next.
import type { Upload } from '@tus/server';
import type { Body } from '../core/body.js';
import { inspection, type FileKeys } from '../core/decrypt.js';
import type { Operation, StartedPackage } from '../core/operation.js';
import { fault } from '../errors.js';
import { bodyLength, layoutOf } from '../format/lengths.js';
import { DEFAULT_LIMITS } from '../format/limits.js';
import type { Call } from '../gate/call.js';
import type { Policy } from '../gate/policy.js';
import { nodeBackend } from '../node/backend.js';
import type { Header, Limits } from '../types.js';
import { ByteReader } from '../util/byte-reader.js';
import { fromBase64, type Bytes } from '../util/bytes.js';
import { Recent } from './recent.js';
import type { Store } from './stores/index.js';

/** How many uploads' keys are held in memory. */
const MAX_HELD = 1024;
/** How long an unwrapped file key spares a KMS its next call. */
const FILE_KEY_MS = 60 * 60 * 1000;

/** A header is kept apart from its upload, which some stores cannot read until it is whole. */
export const headerNote = (id: string) => `header-${id}`;

export class Checks<R> {
  /** The length of the longest package that the limits allow. */
  readonly maxLength: number;
  readonly #policy: Policy<R>;
  readonly #store: Store;
  readonly #withNoKey: Operation<Header>;
  readonly #bodies = new Recent<Body>(MAX_HELD);
  readonly #fileKeys = new Recent<{ fileKey: Bytes; context: unknown; until: number }>(MAX_HELD);

  constructor(policy: Policy<R>, store: Store, limits: Limits & { maxSize: number }) {
    this.#policy = policy;
    this.#store = store;
    this.#withNoKey = inspection(nodeBackend, { limits });
    const { maxSize, maxHeaderSize = DEFAULT_LIMITS.maxHeaderSize } = limits;
    const longest = maxHeaderSize + bodyLength(layoutOf(true), maxSize);
    this.maxLength = Math.min(longest, Number.MAX_SAFE_INTEGER);
  }

  async preflight(call: Call<R>): Promise<void> {
    await this.#policy.accept(call, this.#fileKeysFor(call));
  }

  /** Judges a declared length before it is stored. A FileStore never sweeps an empty upload. */
  async length(length: number, call: Call<R>): Promise<void> {
    // This fails with the reader's own words for an empty file.
    if (length === 0) await this.#policy.check(ByteReader.from([]), call, 0);
    if (length <= this.maxLength) return;
    const message = 'The upload is longer than this receiver allows (limits.maxSize).';
    throw fault('LIMIT_EXCEEDED', message);
  }

  /** Judges the header that an upload starts with. */
  arriving(reader: ByteReader, call: Call<R>, { size }: Upload): Promise<StartedPackage<Header>> {
    return this.#policy.check(reader, call, size, this.#fileKeysFor(call));
  }

  /** Judges a whole upload's header for the last time, so its file key is held no longer. */
  stored(reader: ByteReader, call: Call<R>, size: number): Promise<StartedPackage<Header>> {
    return this.#policy.checkStored(reader, call, size, this.#fileKeysFor(call, { isLast: true }));
  }

  /** Keeps a header that has passed, for the upload's later requests on any instance. */
  keepHeader({ id }: Upload, header: Bytes): Promise<void> {
    return this.#store.keepNote(headerNote(id), Buffer.from(header).toString('base64'));
  }

  /**
   * What finds damage in an upload as it arrives. That accepts nothing, so it serves any context.
   * Signatures alone prove a signed package, which is therefore decrypted only for the handler.
   *
   * @param first - In the upload's first request: its header, and the body that came of its check.
   * @returns Undefined if the header was not kept. All is then left to the final read.
   */
  async bodyOf(
    upload: Upload,
    call: Call<R>,
    first?: { header: Bytes; body: Body },
  ): Promise<Body | undefined> {
    const held = first ? undefined : this.#bodies.get(upload.id);
    if (held) return held;
    const bytes = first?.header ?? (await this.#keptHeader(upload));
    if (!bytes) return undefined;
    const read = () => ByteReader.from([bytes]);
    const keyless = await this.#withNoKey(read());
    const { body } = keyless.header.signer
      ? keyless
      : (first ?? (await this.arriving(read(), call, upload)));
    this.#bodies.set(upload.id, body);
    return body;
  }

  /** For the report of an upload that is refused on its way: its header, if that passes here. */
  async headerOf(upload: Upload, call: Call<R>): Promise<Header | undefined> {
    try {
      const bytes = await this.#keptHeader(upload);
      const fileKeys = this.#fileKeysFor(call, { isLast: true });
      const reader = bytes && ByteReader.from([bytes]);
      return reader && (await this.#policy.check(reader, call, undefined, fileKeys)).header;
    } catch {
      return undefined;
    }
  }

  forget(id: string): void {
    this.#bodies.delete(id);
  }

  async #keptHeader({ id }: Upload): Promise<Bytes | undefined> {
    const note = await this.#store.note(headerNote(id));
    return note ? fromBase64(note) : undefined;
  }

  /** A file key serves only the context that it was unwrapped for: another's KMS might refuse. */
  #fileKeysFor({ context }: Call<R>, { isLast = false } = {}): FileKeys {
    const fileKeys = this.#fileKeys;
    return {
      get(name) {
        const held = fileKeys.get(name);
        if (isLast) fileKeys.delete(name);
        const serves = held && Object.is(held.context, context) && performance.now() < held.until;
        return serves ? held.fileKey : undefined;
      },
      set(name, fileKey) {
        if (isLast) return;
        fileKeys.set(name, { fileKey, context, until: performance.now() + FILE_KEY_MS });
      },
    };
  }
}
