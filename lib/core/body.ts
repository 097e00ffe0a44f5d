import type { Backend } from '../crypto/backend.js';
import {
  createBodyCipher,
  sides,
  type BodyCipher,
  type BodyTask,
  type Run,
} from '../crypto/body-cipher.js';
import { importOneTimeKey } from '../crypto/signatures.js';
import { fault, type SealpackError } from '../errors.js';
import type { Bytes } from '../format/bytes.js';
import { DEFAULT_LIMITS, type AllLimits } from '../format/limits.js';
import { bodyLength, layoutOf, plaintextSize, type Layout } from '../format/offsets.js';
import type { Header, Progress } from '../types.js';
import type { Accepted, HeaderReader } from './header-reader.js';
import { bytesAfterEnd, checkPackageLength } from './lengths.js';

/** What a run gave: its output up to the first unit that failed, and that unit's error. */
export interface RunResult {
  readonly data: Bytes;
  readonly progress: Progress;
  readonly error?: SealpackError;
}

/** One package's body: its lengths, its errors and its cipher. It keeps no position. */
export class Body {
  readonly backend: Backend;
  readonly task: BodyTask;
  readonly cipher: BodyCipher;
  readonly layout: Layout;
  /** Where the body starts in the input, and the length there of a full unit. */
  readonly inputStart: number;
  readonly inputUnit: number;
  readonly outputUnit: number;
  /** The longest input that the declared size or the size limit allows. */
  readonly maxInput: number;
  readonly #header: Header;
  readonly #limits: AllLimits;

  static async toSeal(backend: Backend, task: BodyTask, header: Header): Promise<Body> {
    return new Body(backend, task, await createBodyCipher(backend, task), header, DEFAULT_LIMITS);
  }

  /** `pass` verifies what it can without a key, and gives out its input. */
  static async toRead(
    reader: HeaderReader,
    accepted: Accepted,
    mode: 'open' | 'pass',
  ): Promise<Body> {
    const { header, fields, context, unlocked } = accepted;
    const { sender } = fields.manifest;
    const common = { context, oneTimeKey: sender && (await importOneTimeKey(sender.oneTimeKey)) };
    const task: BodyTask =
      mode === 'pass'
        ? { ...common, mode }
        : { ...common, mode, chunkKeys: (unlocked as NonNullable<typeof unlocked>).chunkKeys };
    const cipher = await createBodyCipher(reader.backend, task);
    return new Body(reader.backend, task, cipher, header, reader.rules.limits);
  }

  private constructor(
    backend: Backend,
    task: BodyTask,
    cipher: BodyCipher,
    header: Header,
    limits: AllLimits,
  ) {
    this.backend = backend;
    this.#header = header;
    this.#limits = limits;
    this.task = task;
    this.cipher = cipher;
    this.layout = layoutOf(header.signer !== undefined);
    this.inputStart = task.mode === 'seal' ? 0 : header.headerLength;
    [this.inputUnit, this.outputUnit] = sides(task, this.layout.plainUnit, this.layout.sealedUnit);
    const maxSize = header.size ?? limits.maxSize;
    [this.maxInput] = sides(task, maxSize, bodyLength(this.layout, maxSize));
    if (maxSize === Infinity) this.maxInput = Infinity;
  }

  /** The error for input that goes on past `maxInput`. */
  tooLong(): SealpackError {
    const { size } = this.#header;
    if (this.task.mode === 'seal') return this.#sizeMismatch('more');
    if (size !== undefined) return bytesAfterEnd(this.#header);
    return fault(
      'LIMIT_EXCEEDED',
      `The content's size is over the limit of ${this.#limits.maxSize} bytes (limits.maxSize).`,
    );
  }

  /** The plaintext's size, for input of this length. Throws if the body cannot end there. */
  checkLength(length: number): number {
    if (this.task.mode !== 'seal') {
      return checkPackageLength(this.#header, this.inputStart + length, this.#limits);
    }
    if (length !== (this.#header.size ?? length)) throw this.#sizeMismatch(String(length));
    return length;
  }

  /** Seals, opens or passes a run, into `memory` if given. A last run needs `checkLength` first. */
  async process(
    { firstUnit, last, input }: Omit<Run, 'output'>,
    memory?: Bytes,
    cipher = this.cipher,
  ): Promise<RunResult> {
    const { plainUnit } = this.layout;
    const [plain, sealed] = this.#lengths(input.length, last);
    const [, length] = sides(this.task, plain, sealed);
    const output = memory?.subarray(0, length) ?? this.backend.allocate(length);
    const failed = await cipher({ firstUnit, last, input, output });

    const bytes = firstUnit * plainUnit + (failed === -1 ? plain : failed * plainUnit);
    const progress = { bytes, total: this.#header.size };
    if (failed === -1) return { data: output, progress };
    // A copy: a view would also hand out the memory that was never filled.
    const data = new Uint8Array(output.subarray(0, failed * this.outputUnit));
    const isLast = last && failed === Math.floor(input.length / this.inputUnit);
    return { data, progress, error: this.#tampered(firstUnit + failed, isLast) };
  }

  /** The plain and the sealed length of a run. */
  #lengths(input: number, last: boolean): [number, number] {
    const { layout } = this;
    const units = input / this.inputUnit;
    if (!last) return [units * layout.plainUnit, units * layout.sealedUnit];
    if (this.task.mode === 'seal') return [input, bodyLength(layout, input)];
    return [plaintextSize(layout, input) as number, input];
  }

  #tampered(unit: number, isLast: boolean): SealpackError {
    const offset = this.inputStart + unit * this.inputUnit;
    const mayBeCut = isLast && this.#header.size === undefined;
    const cause = mayBeCut ? 'damaged, or truncated (cut short),' : 'damaged';
    const part = this.task.oneTimeKey ? 'segment' : 'chunk';
    const message = `The package is ${cause} in the ${part} at byte ${offset}. Get a new copy.`;
    return fault('BODY_TAMPERED', message, { offset });
  }

  #sizeMismatch(written: string): SealpackError {
    return fault(
      'SIZE_MISMATCH',
      `The declared size is ${this.#header.size} bytes, but ${written} were written. ` +
        'Check "size", and that the source is not changing.',
    );
  }
}
