import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { BodyTask, Run } from '../crypto/body-cipher.js';

/** For the whole process. With more, writing would hold them all up. */
const MAX_WORKERS = 3;
/** Enough that a worker is not left idle while this thread is busy with a run of its own. */
const JOBS_PER_WORKER = 4;

// A bundler moves this code away from worker.js, or leaves it no `import.meta` at all.
const here = (import.meta as Partial<ImportMeta>).url;
const workerUrl = here?.endsWith('/dist/files/workers.js') ? new URL('worker.js', here) : undefined;

let hired = 0;

export interface WorkerData {
  readonly task: BodyTask;
  readonly fd: number;
}

/** A run whose input is still in the file. `output` must be shared memory. */
export interface Job extends Omit<Run, 'input'> {
  readonly offset: number;
  readonly length: number;
}

/** What the body cipher gave, or undefined if the job was not done. */
export type Outcome = number | undefined;

export type Reply = 'ready' | Outcome;

interface Hired {
  /** How many more jobs it can take now. */
  room(): number;
  take(job: Job): Promise<Outcome>;
  dismiss(): Promise<unknown>;
}

export interface Workers {
  /** The job is left undone if no worker has room, or if its worker fails in any way. */
  offer(job: Job): Promise<Outcome> | undefined;
  dismiss(): Promise<unknown>;
}

/** As many workers as there are cores to spare. Undefined if that is none. */
export function hireWorkers(data: WorkerData): Workers | undefined {
  const most = Math.min(availableParallelism() - 1, MAX_WORKERS);
  const workers: Hired[] = [];
  try {
    while (workerUrl && hired < most) workers.push(hire(workerUrl, data));
  } catch {
    // Node's permission model can forbid workers.
  }
  if (workers.length === 0) return undefined;
  return {
    offer(job) {
      const idlest = workers.reduce((best, next) => (next.room() > best.room() ? next : best));
      return idlest.room() > 0 ? idlest.take(job) : undefined;
    },
    dismiss: () => Promise.all(workers.map((worker) => worker.dismiss())),
  };
}

function hire(url: URL, workerData: WorkerData): Hired {
  const worker = new Worker(url, {
    workerData,
    execArgv: [],
    // A worker's garbage is small objects that hold native memory, so collect it often.
    resourceLimits: { maxYoungGenerationSizeMb: 8 },
  });
  hired++;

  // Replies come in the order of their jobs.
  const waiting: ((outcome: Outcome) => void)[] = [];
  let isReady = false;

  worker.on('message', (reply: Reply) => {
    if (reply === 'ready') isReady = true;
    else waiting.shift()?.(reply);
  });
  // An error is followed by 'exit', and only then is the shared memory safe to use again.
  worker.on('error', () => undefined);
  worker.on('exit', () => {
    hired--;
    isReady = false;
    for (const resolve of waiting.splice(0)) resolve(undefined);
  });

  return {
    room: () => (isReady ? JOBS_PER_WORKER - waiting.length : 0),
    take(job) {
      worker.postMessage(job);
      return new Promise((resolve) => waiting.push(resolve));
    },
    dismiss: () => worker.terminate(),
  };
}
