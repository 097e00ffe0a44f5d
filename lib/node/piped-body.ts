// A body from a pipe or a device: gathered into runs, processed in parallel, delivered in order.
import type { Body, RunResult } from '../core/body.js';
import type { Piece } from '../core/operation.js';
import { RUN_MEMORY } from '../core/parallel.js';
import type { Run } from '../crypto/body-cipher.js';
import { deferred, type Eventually } from '../util/async.js';
import type { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';

/** How long whole units wait for more input: a slow writer's output must keep moving. */
const MAX_WAIT_MS = 5;

/** Memory and other threads, for an input whose length is not known. */
export interface PipePool {
  /** How many runs may be under way at once by now. At least two. */
  maxRuns(): number;
  /** `RUN_MEMORY` bytes for one more run. */
  borrow(): Bytes;
  /** Has a worker process a run. Gives the cipher's result, or undefined if none did. */
  offer(run: Run): Promise<number | undefined> | undefined;
}

type Deliver = (piece: Piece) => Promise<void>;

/**
 * Processes the rest of `input`. What is delivered before an error, and the error itself, are those
 * of a stream. A piece's memory is used again once `deliver` resolves, and is idle after success.
 */
export async function processPiped(
  body: Body,
  input: ByteReader,
  pool: PipePool,
  deliver: Deliver,
): Promise<void> {
  const runs = new Runs(body, pool, deliver);
  // A run that has failed does not wait for a writer that is silent.
  await Promise.race([gather(body, input, runs), runs.failure.promise]);
}

async function gather(body: Body, input: ByteReader, runs: Runs): Promise<void> {
  let received = 0;
  try {
    for (let bytes; (bytes = await runs.waitFor(input.next()));) {
      await runs.add(bytes.subarray(0, body.maxInput - received));
      received += bytes.length;
      if (received > body.maxInput) throw body.tooLong();
    }
  } finally {
    // Damage in these units lies before any error above, and so takes its place.
    await runs.drain();
  }
  body.checkLength(received);
  await runs.finish();
}

/** The run that is being gathered, and those under way. Each has its input, then its output. */
class Runs {
  readonly failure = deferred<never>();
  readonly #body: Body;
  readonly #pool: PipePool;
  readonly #deliver: Deliver;
  readonly #runLength: number;
  /** Each resolves to its run's memory, once that run and all before it are delivered. */
  readonly #underWay: Promise<Bytes>[] = [];
  #memory: Bytes;
  #filled = 0;
  #firstUnit = 0;
  #due: Promise<'due'> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(body: Body, pool: PipePool, deliver: Deliver) {
    this.#body = body;
    this.#pool = pool;
    this.#deliver = deliver;
    this.#runLength = Math.floor(RUN_MEMORY / 2 / body.layout.sealedUnit) * body.inputUnit;
    this.#memory = pool.borrow();
  }

  /** If the input is late, starts a short run meanwhile. */
  async waitFor<T>(input: Eventually<T>): Promise<T> {
    if (this.#filled < this.#body.inputUnit) return input;
    this.#due ??= new Promise((resolve) => (this.#timer = setTimeout(resolve, MAX_WAIT_MS, 'due')));
    if ((await Promise.race([input, this.#due])) === 'due') await this.#start();
    return input;
  }

  async add(bytes: Bytes): Promise<void> {
    for (let rest = bytes; rest.length > 0;) {
      const part = rest.subarray(0, this.#runLength - this.#filled);
      this.#append(part);
      rest = rest.subarray(part.length);
      if (this.#filled === this.#runLength) await this.#start();
    }
  }

  /** Resolves once every whole unit is delivered. */
  async drain(): Promise<void> {
    if (this.#filled >= this.#body.inputUnit) await this.#start();
    await this.#underWay.at(-1);
  }

  /** Delivers what is left after `drain`, as the body's last unit. */
  async finish(): Promise<void> {
    const input = this.#memory.subarray(0, this.#filled);
    const run = { firstUnit: this.#firstUnit, last: true, input };
    const { error, ...piece } = await this.#body.process(run, this.#room());
    if (error) throw error;
    await this.#deliver(piece);
  }

  /** Starts a run of the whole units, and carries the rest over into the next run's memory. */
  async #start(): Promise<void> {
    clearTimeout(this.#timer);
    this.#due = undefined;
    const { inputUnit, outputUnit } = this.#body;
    const units = Math.floor(this.#filled / inputUnit);
    const input = this.#memory.subarray(0, units * inputUnit);
    const rest = this.#memory.subarray(input.length, this.#filled);
    const output = this.#room().subarray(0, units * outputUnit);
    this.#enqueue(this.#process({ firstUnit: this.#firstUnit, last: false, input, output }));
    this.#firstUnit += units;
    this.#filled = 0;

    const oldest =
      this.#underWay.length < this.#pool.maxRuns() ? undefined : this.#underWay.shift();
    this.#memory = (await oldest) ?? this.#pool.borrow();
    this.#append(rest);
  }

  async #process(run: Run): Promise<RunResult> {
    const failedUnit = await this.#pool.offer(run);
    if (failedUnit === undefined) return this.#body.process(run, run.output);
    return this.#body.resultOf(run, run.output, failedUnit);
  }

  #enqueue(result: Promise<RunResult>): void {
    const memory = this.#memory;
    // A failure is reported when its turn comes.
    result.catch(() => undefined);
    const delivered = Promise.resolve(this.#underWay.at(-1)).then(async () => {
      const { error, ...piece } = await result;
      await this.#deliver(piece);
      if (error) throw error;
      return memory;
    });
    delivered.catch(this.failure.reject);
    this.#underWay.push(delivered);
  }

  #append(bytes: Bytes): void {
    // Buffer's `fill` is a plain memory copy, where `set` goes word by word into what workers share.
    if (bytes.length > 0) Buffer.from(this.#memory.buffer, this.#filled, bytes.length).fill(bytes);
    this.#filled += bytes.length;
  }

  #room(): Bytes {
    return this.#memory.subarray(this.#runLength);
  }
}
