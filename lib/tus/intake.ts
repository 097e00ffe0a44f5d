// One request's bytes on their way into the store: the header is checked before any is stored,
// and each unit as it passes.
import { Readable } from 'node:stream';
import type { Upload } from '@tus/server';
import type { Body } from '../core/body.js';
import { fault, SealpackError } from '../errors.js';
import type { Call } from '../gate/call.js';
import { ByteBuffer } from '../util/byte-buffer.js';
import { ByteReader } from '../util/byte-reader.js';
import { concat, EMPTY, type Bytes } from '../util/bytes.js';
import type { Checks } from './checks.js';
import type { Store } from './stores/index.js';

/** How much may wait for the store. With less, it writes each small piece on its own. */
const BUFFERED_BYTES = 1024 * 1024;

/** A request that broke off or stalled. It says nothing about the package, so the upload stays. */
export class Interruption extends Error {}

export class Intake<R> {
  readonly #checks: Checks<R>;
  readonly #call: Call<R>;
  readonly #upload: Upload;
  readonly #report: (error: unknown) => void;
  #failure: { error: unknown } | undefined;

  constructor(checks: Checks<R>, call: Call<R>, upload: Upload, report: (error: unknown) => void) {
    this.#checks = checks;
    this.#call = call;
    this.#upload = upload;
    this.#report = report;
  }

  /**
   * Appends the request's body to the upload, and gives the new offset.
   *
   * @throws An `Interruption`, once all that came before it is stored; a refusal; the store's error.
   */
  async appendTo(store: Store): Promise<number> {
    const { id, offset, size } = this.#upload;
    if (offset > 0) this.#call.input.headerArrived();
    const first = await this.#next();
    if (!first) return offset;

    const [body, start] = await this.#begin(first).catch((cause: unknown) => {
      throw this.#call.input.isInterruption(cause) ? new Interruption('', { cause }) : cause;
    });
    if (size !== undefined) body?.checkLength(size - body.inputStart);
    const options = { objectMode: false, highWaterMark: BUFFERED_BYTES };
    const source = Readable.from(this.#checked(body, start), options);
    const stored = await store.append(id, offset, source);
    if (this.#failure) throw this.#failure.error;
    return stored;
  }

  /** Checks the header, if the request starts with it. Gives the body, and all that has been read. */
  async #begin(first: Bytes): Promise<[Body | undefined, Bytes]> {
    const [checks, call, upload] = [this.#checks, this.#call, this.#upload];
    if (upload.offset > 0) return [await checks.bodyOf(upload, call), first];

    const taken: Bytes[] = [];
    const reader = new ByteReader(async () => {
      const bytes = taken.length === 0 ? first : await this.#next();
      if (bytes) {
        taken.push(bytes);
        return bytes;
      }
      const length = taken.reduce((sum, { length }) => sum + length, 0);
      if (length === upload.size) return undefined;
      throw fault(
        'TRUNCATED',
        `The first request has only ${length} bytes, and must hold the package's whole header. ` +
          'Use a larger chunk size.',
      );
    });
    const { body } = await checks.arriving(reader, call, upload);
    call.input.headerArrived();

    const start = concat(taken);
    const header = start.subarray(0, body.inputStart);
    await checks.keepHeader(upload, header).catch(this.#report);
    return [await checks.bodyOf(upload, call, { header, body }), start];
  }

  /** Always ends cleanly: at an error, stores drop bytes that they have, and blame themselves. */
  async *#checked(body: Body | undefined, start: Bytes): AsyncGenerator<Bytes> {
    const { offset, size } = this.#upload;
    const units = body && new UnitChecker(body, offset);
    const end = size ?? (body ? body.inputStart + body.maxInput : this.#checks.maxLength);
    let position = offset;
    try {
      for (let bytes: Bytes | undefined = start; bytes; bytes = await this.#next()) {
        position += bytes.length;
        if (position > end) throw size === undefined && body ? body.tooLong() : tooLong(end);
        await units?.add(bytes);
        if (position === size) await units?.end();
        yield bytes;
      }
    } catch (error) {
      this.#failure = { error };
    }
  }

  /** The next bytes, of which there is at least one. */
  async #next(): Promise<Bytes | undefined> {
    try {
      const bytes = await this.#call.input.reader.next();
      return bytes?.length === 0 ? await this.#next() : bytes;
    } catch (cause) {
      throw cause instanceof SealpackError ? new Interruption(cause.message, { cause }) : cause;
    }
  }
}

/** Checks the units that lie wholly in one request. The others wait for the final read. */
class UnitChecker {
  readonly #body: Body;
  readonly #pending = new ByteBuffer();
  #memory = EMPTY;
  #firstUnit: number;
  #toSkip: number;

  constructor(body: Body, offset: number) {
    this.#body = body;
    this.#firstUnit = Math.max(0, Math.ceil((offset - body.inputStart) / body.inputUnit));
    this.#toSkip = body.inputStart + this.#firstUnit * body.inputUnit - offset;
  }

  async add(bytes: Bytes): Promise<void> {
    const { inputUnit } = this.#body;
    let rest = bytes.subarray(this.#toSkip);
    this.#toSkip -= bytes.length - rest.length;
    while (rest.length > 0) {
      rest = this.#pending.fill(rest, inputUnit);
      if (this.#pending.length === inputUnit) await this.#check(false);
    }
  }

  /** The package ends here. */
  async end(): Promise<void> {
    if (this.#pending.length > 0) await this.#check(true);
  }

  async #check(last: boolean): Promise<void> {
    const body = this.#body;
    if (this.#memory.length === 0) this.#memory = body.backend.allocate(body.outputUnit);
    const input = this.#pending.bytes;
    const { error } = await body.process({ firstUnit: this.#firstUnit, last, input }, this.#memory);
    if (error) throw error;
    this.#pending.drop(input.length);
    this.#firstUnit++;
  }
}

function tooLong(end: number): SealpackError {
  return fault('SIZE_MISMATCH', `More bytes follow the upload's end, at byte ${end}.`);
}
