// The one pool of worker threads, which all the streams, gates and files of a process share.
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import type { BodyTask, Job, JobResult, Share } from '../../crypto/pool.js';
import { isRecord } from '../../util/arguments.js';
import type { Bytes } from '../../util/bytes.js';
import { sharedMemory } from './shared-memory.js';

/** A smaller body is done before a worker has started. */
const MIN_SIZE_TO_START = 32 * 1024 * 1024;
/** A shorter run is done sooner than it is sent. */
const MIN_JOB_LENGTH = 128 * 1024;
/** With more, the calling thread's reading and writing would hold them all up. */
const MAX_WORKERS = 3;
/** Enough that a worker is not left idle while the calling thread does a run of its own. */
const JOBS_PER_WORKER = 4;
/** What the calling thread takes on, rather than wait, when the workers are behind. */
const OWN_RUNS = 2;
/** The memory budget: the input of runs beyond each body's first, divided evenly among the bodies. */
const BYTES_AHEAD = 16 * 1024 * 1024;
/** Each body's first run is outside that budget, so with more bodies than this, runs get shorter. */
const CROWD = 32;
/** After so long with no job, a worker ends, and the last key that it saw goes with it. */
const IDLE_MS = 5000;

/** To a worker. `task` is left out if it is that of the job before. */
export interface Request {
  readonly id: number;
  readonly task: BodyTask | undefined;
  readonly job: Job;
}

type Answer = JobResult & { readonly id: number };
export type Reply = 'ready' | Answer;

const isAnswer = (reply: unknown): reply is Answer => isRecord(reply) && 'failedUnit' in reply;

const workers = new Set<PoolWorker>();
let isStarting = false;
let bodies = 0;
/** A body whose reader just stops asking never leaves by itself. */
let abandoned: FinalizationRegistry<undefined> | undefined;
const countOut = () => bodies--;

/** A body counts against the budget from a run that it offers, until it leaves. */
export function shareInPool(task: BodyTask, size = 0): Share {
  let untilStart = size >= MIN_SIZE_TO_START ? 0 : MIN_SIZE_TO_START;
  let hasJoined = false;
  /** The memory of its latest run that was long enough for a worker, since it joined. */
  let runMemory = 0;
  const share: Share = {
    ...sharedMemory,

    isCrowded: () => bodies > CROWD,

    runsAtOnce() {
      if (runMemory === 0 || workers.size === 0) return 1;
      const useful = workers.size * JOBS_PER_WORKER + OWN_RUNS;
      return Math.min(useful, 1 + Math.floor(BYTES_AHEAD / bodies / runMemory));
    },

    offer(job) {
      if (!hasJoined) {
        hasJoined = true;
        bodies++;
        (abandoned ??= new FinalizationRegistry(countOut)).register(share, undefined, share);
      }
      if (job.input.length < MIN_JOB_LENGTH) return undefined;
      runMemory = job.input.buffer.byteLength;
      untilStart -= job.input.length;
      if (untilStart < 0) {
        // So workers that cannot start, die or fall idle are tried again only after as much more.
        untilStart = MIN_SIZE_TO_START;
        if (!isStarting) void startWorkers();
      }
      const [idlest] = [...workers].sort((a, b) => b.room - a.room);
      return idlest?.room ? idlest.take(task, job) : undefined;
    },

    leave() {
      if (abandoned?.unregister(share)) countOut();
      [hasJoined, runMemory] = [false, 0];
    },
  };
  return share;
}

/** As many as there are cores to spare, which may be none. */
async function startWorkers(): Promise<void> {
  isStarting = true;
  try {
    const count = Math.min(availableParallelism() - 1, MAX_WORKERS);
    // In Deno 2.9 a worker takes many times longer over a run than the calling thread does.
    if (workers.size >= count || 'Deno' in globalThis) return;
    const { workerUrl } = await import('./location.js');
    if (!workerUrl || !existsSync(workerUrl)) return;
    const { Worker } = await import('node:worker_threads');
    // A worker's garbage is small objects that hold native memory, so collect it often.
    const options = {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    };
    while (workers.size < count) workers.add(new PoolWorker(new Worker(workerUrl, options)));
  } catch {
    // Workers only add speed. Node's permission model, for one, can forbid them.
  } finally {
    isStarting = false;
  }
}

/** A GiB of a stream. By then V8's young generation has grown, and pacing would only cost memory. */
const PACED_JOBS = 2048;

/**
 * V8 times its cheap collections by the objects that a thread makes, and with the cipher gone this
 * one makes few. Spent buffers then pile up, and from Node 24 on each 64 MiB of them costs a full
 * collection. A little garbage for each job brings the cheap ones back.
 */
function paceCollector(): void {
  for (let count = 0; count < 2; count++) new Array(8192).pop();
}

/** A Buffer crosses as a plain Uint8Array. */
const asBuffer = ({ buffer, byteOffset, length }: Bytes) => Buffer.from(buffer, byteOffset, length);

/** It keeps the process alive only while it has a job. */
class PoolWorker {
  readonly #thread: Worker;
  readonly #waiting = new Map<number, (result: JobResult | undefined) => void>();
  #idle: NodeJS.Timeout | undefined;
  #lastId = 0;
  #lastTask: BodyTask | undefined;

  constructor(thread: Worker) {
    this.#thread = thread;
    // Others post here too: `node --watch` reports each module that a worker loads.
    thread.on('message', (reply: unknown) => {
      if (reply === 'ready') this.#idle = setTimeout(() => this.#endIfIdle(), IDLE_MS).unref();
      if (isAnswer(reply)) this.#settle(reply.id, { ...reply, output: asBuffer(reply.output) });
    });
    // An error is followed by 'exit', and only then is the shared memory safe to use again.
    thread.on('error', () => undefined);
    thread.on('messageerror', () => void thread.terminate());
    thread.on('exit', () => {
      workers.delete(this);
      for (const id of this.#waiting.keys()) this.#settle(id, undefined);
      clearTimeout(this.#idle);
    });
    thread.unref();
  }

  /** How many more jobs it can take now. */
  get room(): number {
    return this.#idle ? JOBS_PER_WORKER - this.#waiting.size : 0;
  }

  take(task: BodyTask, job: Job): Promise<JobResult | undefined> | undefined {
    const id = ++this.#lastId;
    const request: Request = { id, task: task === this.#lastTask ? undefined : task, job };
    try {
      this.#thread.postMessage(request, [job.output.buffer]);
    } catch {
      // Not every runtime can send a CryptoKey to a thread.
      return undefined;
    }
    this.#lastTask = task;
    if (id <= PACED_JOBS) paceCollector();
    if (this.#waiting.size === 0) this.#thread.ref();
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  #settle(id: number, result: JobResult | undefined): void {
    this.#waiting.get(id)?.(result);
    this.#waiting.delete(id);
    if (this.#waiting.size > 0) return;
    this.#thread.unref();
    this.#idle?.refresh();
  }

  #endIfIdle(): void {
    if (this.#waiting.size > 0) return;
    workers.delete(this);
    void this.#thread.terminate();
  }
}
