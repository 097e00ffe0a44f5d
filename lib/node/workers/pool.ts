import { existsSync, fstatSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { RUN_MEMORY, type Job, type Pool } from '../../core/parallel.js';
import type { BodyTask, Run } from '../../crypto/body-cipher.js';
import type { Bytes } from '../../util/bytes.js';
import type { RegularFile } from '../fs/input.js';
import type { PipePool } from '../piped-body.js';
import { borrowMemory, returnMemory } from './shared-memory.js';

/** Below this, the work is done before a worker has started. */
const MIN_SIZE_FOR_WORKERS = 64 * 1024 * 1024;
/** For the whole process. With more, writing would hold them all up. */
const MAX_WORKERS = 3;
/** Enough that a worker is not left idle while this thread is busy with a run of its own. */
const JOBS_PER_WORKER = 4;
/** Runs under way at once: while one is in a cipher, others are being read or written. */
const RUNS = { alone: 2, withWorkers: 8 };

let running = 0;

/** A file that workers read for themselves. `dev` and `ino` say which one `fd` must name. */
export interface SharedFile {
  readonly fd: number;
  readonly dev: bigint;
  readonly ino: bigint;
}

/** What a worker is started with. With a file it is sent jobs, and without one, runs. */
export interface WorkerData {
  readonly task: BodyTask;
  readonly file: SharedFile | undefined;
}

/** To a job: what the body cipher gave, or undefined if the job was not done. */
export type Reply = 'ready' | number | undefined;

interface PoolWorker {
  /** How many more jobs it can take now. */
  room(): number;
  take(job: Job | Run): Promise<number | undefined>;
  stop(): Promise<unknown>;
}

/** Lends a pool for one file. A job is left undone if no worker has room, or if its worker fails. */
export async function withPool(
  task: BodyTask,
  file: RegularFile,
  use: (pool: Pool) => Promise<void>,
): Promise<void> {
  const workers = file.size >= MIN_SIZE_FOR_WORKERS ? await startWorkers(task, file.fd) : [];
  const length = workers.length > 0 ? RUNS.withWorkers : RUNS.alone;
  const memory = Array.from({ length }, () => borrowMemory(RUN_MEMORY));
  try {
    await use({ memory, offer: (job) => offerTo(workers, job) });
  } finally {
    await Promise.all(workers.map((worker) => worker.stop()));
    memory.forEach(returnMemory);
  }
}

/** The same for a pipe. Its workers start once enough has come through it. */
export async function withPipePool(
  task: BodyTask,
  use: (pool: PipePool) => Promise<void>,
): Promise<void> {
  const memory: Bytes[] = [];
  let workers: PoolWorker[] = [];
  let starting: Promise<unknown> | undefined;
  let offered = 0;
  try {
    await use({
      maxRuns: () => (workers.length > 0 ? RUNS.withWorkers : RUNS.alone),
      borrow() {
        const more = borrowMemory(RUN_MEMORY);
        memory.push(more);
        return more;
      },
      offer(run) {
        offered += run.input.length;
        if (offered >= MIN_SIZE_FOR_WORKERS) {
          starting ??= startWorkers(task).then((started) => (workers = started));
        }
        return offerTo(workers, run);
      },
    });
    // Not after a failure, which can leave runs under way.
    memory.forEach(returnMemory);
  } finally {
    // Nor may those runs start workers.
    await (starting ??= Promise.resolve());
    await Promise.all(workers.map((worker) => worker.stop()));
  }
}

function offerTo(workers: PoolWorker[], job: Job | Run): Promise<number | undefined> | undefined {
  const [idlest] = workers.toSorted((a, b) => b.room() - a.room());
  return idlest?.room() ? idlest.take(job) : undefined;
}

/** As many as there are cores to spare, which may be none. */
async function startWorkers(task: BodyTask, fd?: number): Promise<PoolWorker[]> {
  const most = Math.min(availableParallelism() - 1, MAX_WORKERS);
  const workers: PoolWorker[] = [];
  try {
    const { workerUrl } = await import('./location.js');
    if (!workerUrl || !existsSync(workerUrl)) return [];
    const { Worker } = await import('node:worker_threads');
    const workerData: WorkerData = { task, file: fd === undefined ? undefined : sharedFile(fd) };
    // A worker's garbage is small objects that hold native memory, so collect it often.
    const options = { workerData, execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 8 } };
    while (running < most) workers.push(asPoolWorker(new Worker(workerUrl, options)));
  } catch {
    // Workers only add speed. Node's permission model, for one, can forbid them.
  }
  return workers;
}

function sharedFile(fd: number): SharedFile {
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return { fd, dev, ino };
}

function asPoolWorker(worker: Worker): PoolWorker {
  running++;

  // Replies come in the order of their jobs.
  const waiting: ((failedUnit: number | undefined) => void)[] = [];
  let isReady = false;

  worker.on('message', (reply: Reply) => {
    if (reply === 'ready') isReady = true;
    else waiting.shift()?.(reply);
  });
  // An error is followed by 'exit', and only then is the shared memory safe to use again.
  worker.on('error', () => undefined);
  worker.on('exit', () => {
    running--;
    isReady = false;
    for (const resolve of waiting.splice(0)) resolve(undefined);
  });

  return {
    room: () => (isReady ? JOBS_PER_WORKER - waiting.length : 0),
    take(job) {
      worker.postMessage(job);
      return new Promise((resolve) => waiting.push(resolve));
    },
    stop: () => worker.terminate(),
  };
}
