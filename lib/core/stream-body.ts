// A body that arrives in order, in pieces of any size.
import type { InputMemory } from '../crypto/pool.js';
import type { Eventually } from '../util/async.js';
import type { ByteReader } from '../util/byte-reader.js';
import { EMPTY, type Bytes } from '../util/bytes.js';
import type { Body, Piece } from './body.js';
import { processRuns, RUN_MEMORY, RUN_SIZE, type CutRun, type Ownership } from './runs.js';

/** Input this large is seldom alone, so it waits a moment for more. */
const BULK_INPUT = 32 * 1024;
const MAX_WAIT_MS = 5;
/** Node reads a socket up to 32 times in one turn, while a server's other requests wait. */
const INPUT_PER_TURN = 120 * 1024;
/** In a crowd, a run is shorter by this factor, unless it is one segment and cannot be. */
const SHORTER_BY = 4;

/**
 * Gives the output for the rest of `input`. What is released before an error, and the error itself,
 * do not depend on where the input is cut.
 */
export function streamBody(
  body: Body,
  input: ByteReader,
  ownership: Ownership = 'given',
): AsyncGenerator<Piece> {
  function cut(memory: InputMemory): AsyncIterable<CutRun> {
    const runs = cutRuns(body, input, new Gatherer(body, memory));
    const iterator: AsyncIterator<CutRun> = {
      next: () => runs.next(),
      return() {
        // Not awaited: a failure must not wait for a writer that is silent.
        void runs.return(undefined);
        return Promise.resolve({ done: true, value: undefined });
      },
    };
    return { [Symbol.asyncIterator]: () => iterator };
  }
  return processRuns(body, cut, ownership);
}

async function* cutRuns(body: Body, input: ByteReader, run: Gatherer): AsyncGenerator<CutRun> {
  let received = 0;
  let receivedAtTurn = 0;
  try {
    for (;;) {
      const next = input.next();
      if (run.hasUnits && (await run.isDueBefore(next))) yield run.cut();
      const bytes = await next;
      if (!bytes) break;

      let rest = bytes.subarray(0, body.maxInput - received);
      received += bytes.length;
      while (rest.length > 0) {
        rest = run.fill(rest);
        if (run.isFull) yield run.cut();
      }
      if (received > body.maxInput) throw body.tooLong();
      // A full unit is never the last, so it need not wait for what follows.
      if (run.hasUnits && bytes.length < BULK_INPUT && !run.isFlowing) yield run.cut();
      if (received - receivedAtTurn >= INPUT_PER_TURN) {
        receivedAtTurn = received;
        await body.backend.nextTurn();
      }
    }
    if (run.hasUnits) yield run.cut();
    body.checkLength(received);
    yield run.cut(true);
  } catch (error) {
    // Damage in these units lies before the error, and so takes its place.
    if (run.hasUnits) yield run.cut();
    throw error;
  } finally {
    run.close();
  }
}

/**
 * Gathers copies of input into runs, because each run costs a trip to a worker and each piece costs
 * its sink one. A copy also cannot be changed by its writer while it is being verified.
 */
class Gatherer {
  readonly #body: Body;
  readonly #lender: InputMemory;
  readonly #fullLength: number;
  #scale = 1;
  #memory = EMPTY;
  #isBorrowed = false;
  #filled = 0;
  #firstUnit = 0;
  /** Input since a wait last brought nothing. */
  #streak = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #filledAtTimer = 0;
  #isDue = false;
  #wake: ((isDue: boolean) => void) | undefined;

  constructor(body: Body, lender: InputMemory) {
    this.#body = body;
    this.#lender = lender;
    this.#fullLength = (RUN_SIZE / body.layout.plainUnit) * body.inputUnit;
  }

  get hasUnits(): boolean {
    return this.#filled >= this.#body.inputUnit;
  }

  get isFull(): boolean {
    return this.#filled === this.#scale * this.#fullLength;
  }

  /** Whether small pieces keep coming, as they do over TLS, so that they too may wait for more. */
  get isFlowing(): boolean {
    return this.#streak > 2 * RUN_SIZE;
  }

  /** Takes what fits, and returns the rest. */
  fill(bytes: Bytes): Bytes {
    if (!this.#isBorrowed && this.#fullLength > this.#body.inputUnit) {
      this.#scale = this.#lender.isCrowded() ? 1 / SHORTER_BY : 1;
    }
    const taken = bytes.subarray(0, this.#scale * this.#fullLength - this.#filled);
    this.#streak += taken.length;
    this.#append(taken);
    return bytes.subarray(taken.length);
  }

  /** Whether the whole units have waited long enough before `input` comes. */
  isDueBefore(input: Eventually<Bytes | undefined>): Eventually<boolean> {
    if (!input || !('then' in input)) return false;
    if (this.#timer === undefined) {
      this.#filledAtTimer = this.#filled;
      this.#timer = setTimeout(() => {
        if (this.#filled === this.#filledAtTimer) this.#streak = 0;
        this.#isDue = true;
        this.#wake?.(true);
      }, MAX_WAIT_MS);
    }
    return new Promise((resolve) => {
      const arrive = () => resolve(false);
      input.then(arrive, arrive);
      this.#wake = resolve;
      if (this.#isDue) resolve(true);
    });
  }

  /** Gives the whole units as a run, or all that is left as the last, and keeps the rest. */
  cut(last = false): CutRun {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isDue = false;
    const { inputUnit } = this.#body;
    const units = Math.floor(this.#filled / inputUnit);
    const input = this.#memory.subarray(0, last ? this.#filled : units * inputUnit);
    const rest = this.#memory.subarray(input.length, this.#filled);
    const borrowed = this.#isBorrowed ? this.#memory : undefined;
    const run = { firstUnit: this.#firstUnit, last, input, borrowed };
    this.#firstUnit += units;
    [this.#memory, this.#isBorrowed, this.#filled] = [EMPTY, false, 0];
    this.#append(rest);
    return run;
  }

  close(): void {
    clearTimeout(this.#timer);
    if (this.#isBorrowed) this.#lender.giveBack(this.#memory);
  }

  /** Memory grows only as bytes arrive: a client that sends little must cost little. */
  #append(bytes: Bytes): void {
    const { backend } = this.#body;
    const needed = this.#filled + bytes.length;
    if (needed > this.#memory.length) {
      const gathered = this.#memory.subarray(0, this.#filled);
      this.#isBorrowed = needed >= BULK_INPUT;
      this.#memory = this.#isBorrowed
        ? this.#lender.borrow(this.#scale * RUN_MEMORY)
        : new Uint8Array(Math.min(2 * needed, BULK_INPUT - 1));
      backend.copy(gathered, this.#memory);
    }
    backend.copy(bytes, this.#memory.subarray(this.#filled));
    this.#filled = needed;
  }
}
