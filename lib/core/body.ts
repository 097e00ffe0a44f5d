import type { Backend } from '../crypto/backend.js';
import { createBodyCipher, inputAndOutput, type BodyCipher } from '../crypto/body-cipher.js';
import type { BodyTask, Run } from '../crypto/pool.js';
import { fault, type SealpackError } from '../errors.js';
import {
  bodyLength,
  bytesAfterEnd,
  checkPackageLength,
  layoutOf,
  plaintextSize,
  type Layout,
} from '../format/lengths.js';
import type { AllLimits } from '../format/limits.js';
import type { Header, Progress } from '../types.js';
import type { Bytes } from '../util/bytes.js';

/** Input after which other callbacks get a turn before the next run, whoever asks. */
const BYTES_PER_TURN = 512 * 1024;

/** Verified output. Its receiver owns `data`, unless it has asked for it to be lent. */
export interface Piece {
  readonly data: Bytes;
  readonly progress: Progress;
}

/** What a run gave: its output up to the first unit that failed, and that unit's error. */
export interface RunResult extends Piece {
  readonly error?: SealpackError;
}

/**
 * One package's body: its lengths, its cipher and its errors. Every unit's offset is fixed and a
 * body keeps no position, so runs can be processed in any order, and several at once.
 */
export class Body {
  readonly backend: Backend;
  readonly task: BodyTask;
  readonly layout: Layout;
  /** Where the body starts in the input. */
  readonly inputStart: number;
  /** The length of a full unit in the input, and in the output. */
  readonly inputUnit: number;
  readonly outputUnit: number;
  /** The longest input that the declared size or the size limit allows. */
  readonly maxInput: number;
  /** The plaintext's size, if the header declares it. */
  readonly size: number | undefined;
  readonly #header: Header<unknown>;
  readonly #limits: AllLimits;
  #cipher: BodyCipher | undefined;
  #sinceTurn = 0;

  constructor(backend: Backend, task: BodyTask, header: Header<unknown>, limits: AllLimits) {
    this.backend = backend;
    this.task = task;
    this.size = header.size;
    this.#header = header;
    this.#limits = limits;
    this.layout = layoutOf(header.signer !== undefined);
    this.inputStart = task.mode === 'seal' ? 0 : header.headerLength;
    const { plainUnit, sealedUnit } = this.layout;
    [this.inputUnit, this.outputUnit] = inputAndOutput(task, plainUnit, sealedUnit);
    const maxSize = header.size ?? limits.maxSize;
    const isPlain = task.mode === 'seal' || maxSize === Infinity;
    this.maxInput = isPlain ? maxSize : bodyLength(this.layout, maxSize);
  }

  /** Seals, opens or verifies a run, into `memory` if given. Call `checkLength` before a last one. */
  async process(run: Run, memory?: Bytes): Promise<RunResult> {
    const { firstUnit, last, input } = run;
    if (this.#sinceTurn >= BYTES_PER_TURN) {
      this.#sinceTurn = 0;
      await this.backend.nextTurn();
    }
    this.#sinceTurn += input.length;
    this.#cipher ??= await createBodyCipher(this.backend, this.task);

    const length = this.outputLengthOf(run);
    const output = memory?.subarray(0, length) ?? this.backend.allocate(length);
    return this.resultOf(run, output, await this.#cipher({ firstUnit, last, input, output }));
  }

  /** Makes sense of what the body cipher said of a run, here or in a worker. */
  resultOf({ firstUnit, last }: Run, output: Bytes, failedUnit: number): RunResult {
    const { plainUnit } = this.layout;
    const fullUnits = Math.floor(output.length / this.outputUnit);
    const progress = (bytes: number) => ({
      bytes: firstUnit * plainUnit + bytes,
      total: this.#header.size,
    });
    if (failedUnit === -1) {
      const plain = last ? this.#plainLength(output) : fullUnits * plainUnit;
      return { data: output, progress: progress(plain) };
    }
    return {
      // A copy: a view would also hand out the memory that was never filled.
      data: new Uint8Array(output.subarray(0, failedUnit * this.outputUnit)),
      progress: progress(failedUnit * plainUnit),
      error: this.#tampered(firstUnit + failedUnit, last && failedUnit === fullUnits),
    };
  }

  outputLengthOf({ input, last }: Run): number {
    if (last) return this.outputLength(input.length);
    return (input.length / this.inputUnit) * this.outputUnit;
  }

  /** The output's length for input that ends the body; for a length that no body has, a bound. */
  outputLength(inputLength: number): number {
    if (this.task.mode === 'seal') return bodyLength(this.layout, inputLength);
    if (this.task.mode === 'verify') return inputLength;
    return plaintextSize(this.layout, inputLength) ?? inputLength;
  }

  /** The plaintext's size, for input of this length. Throws if the body cannot end there. */
  checkLength(length: number): number {
    if (this.task.mode !== 'seal') {
      return checkPackageLength(this.#header, this.inputStart + length, this.#limits);
    }
    if (length !== (this.#header.size ?? length)) throw this.#sizeMismatch(String(length));
    return length;
  }

  /** The error for input that goes on past `maxInput`. */
  tooLong(): SealpackError {
    if (this.task.mode === 'seal') return this.#sizeMismatch('more');
    if (this.#header.size !== undefined) return bytesAfterEnd(this.#header);
    return fault(
      'LIMIT_EXCEEDED',
      `The content's size is over the limit of ${this.#limits.maxSize} bytes (limits.maxSize).`,
    );
  }

  #plainLength({ length }: Bytes): number {
    return this.task.mode === 'open' ? length : (plaintextSize(this.layout, length) ?? 0);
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
