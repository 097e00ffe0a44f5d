import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Body } from '../core/body.js';
import type { BodyCipher, Run } from '../crypto/body-cipher.js';

/** For the whole process. With more, reading and writing would hold them all up. */
const MAX_WORKERS = 4;

// A bundler moves this code away from worker.js, or leaves it no `import.meta` at all.
const here = (import.meta as Partial<ImportMeta>).url;
const workerUrl = here?.endsWith('/dist/files/workers.js') ? new URL('worker.js', here) : undefined;

let hired = 0;

export interface Request {
  readonly id: number;
  readonly run: Run;
}

export type Reply = 'ready' | { readonly id: number; readonly failed: number };

interface CipherWorker {
  /** Runs must be in shared memory. */
  readonly cipher: BodyCipher;
  dismiss(): Promise<void>;
}

/** As many workers as there are cores to spare, which may be none. */
export function hireWorkers(body: Body): CipherWorker[] {
  const cores = availableParallelism();
  const workers: CipherWorker[] = [];
  try {
    while (workerUrl && cores > 1 && hired < Math.min(cores, MAX_WORKERS)) {
      workers.push(hire(workerUrl, body));
    }
  } catch {
    // Node's permission model can forbid workers. This thread does the work instead.
  }
  return workers;
}

/** Until the worker has started, and again if it dies, its runs are done on this thread. */
function hire(url: URL, body: Body): CipherWorker {
  const worker = new Worker(url, {
    workerData: body.task,
    execArgv: [],
    // A worker's garbage is small objects that hold native memory, so collect it often.
    resourceLimits: { maxYoungGenerationSizeMb: 2 },
  });
  hired++;

  const waiting = new Map<number, { run: Run; resolve(failed: number | Promise<number>): void }>();
  let isReady = false;
  let nextId = 0;

  worker.on('message', (reply: Reply) => {
    if (reply === 'ready') {
      isReady = true;
    } else {
      waiting.get(reply.id)?.resolve(reply.failed);
      waiting.delete(reply.id);
    }
  });
  // An error is followed by 'exit', and only then is the shared memory safe to use again.
  worker.on('error', () => undefined);
  worker.on('exit', () => {
    hired--;
    isReady = false;
    for (const job of waiting.values()) job.resolve(body.cipher(job.run));
  });

  return {
    cipher(run) {
      if (!isReady) return body.cipher(run);
      return new Promise((resolve) => {
        const request: Request = { id: nextId++, run };
        waiting.set(request.id, { run, resolve });
        worker.postMessage(request);
      });
    },
    async dismiss() {
      waiting.clear();
      await worker.terminate();
    },
  };
}
