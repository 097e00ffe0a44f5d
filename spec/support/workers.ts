import { Worker } from 'node:worker_threads';
import { EncryptStream } from 'sealpack';
import { MiB, until } from './helpers.ts';
import { to } from './keys.ts';

/** Watches the worker threads that each test of a suite starts or uses, and ends them after it. */
export function useWorkers() {
  const seen = { workers: [], answers: 0, isReady: false, beforeJob: undefined };
  const { postMessage } = Worker.prototype;

  function watch(worker) {
    if (seen.workers.includes(worker)) return;
    seen.workers.push(worker);
    worker.on('message', (reply) => (reply === 'ready' ? (seen.isReady = true) : seen.answers++));
  }

  beforeEach(() => {
    Object.assign(seen, { workers: [], answers: 0, isReady: false, beforeJob: undefined });
    process.on('worker', watch);
    // The pool may still have a worker from an earlier spec. Node's module loader has one too.
    Worker.prototype.postMessage = function (request, ...rest) {
      if (request?.job) {
        watch(this);
        seen.beforeJob?.(this, request);
      }
      postMessage.call(this, request, ...rest);
    };
  });
  afterEach(async () => {
    process.off('worker', watch);
    Worker.prototype.postMessage = postMessage;
    for (const worker of seen.workers) worker.terminate();
    await until(() => seen.workers.every(({ threadId }) => threadId === -1));
  });

  return {
    seen,
    /** Resolves once the pool has a worker that takes jobs. */
    async startPool() {
      const stream = new EncryptStream({ to, size: 32 * MiB }).resume();
      stream.write(Buffer.alloc(MiB / 2));
      await until(() => seen.isReady || seen.answers > 0);
      stream.destroy();
      seen.answers = 0;
    },
    /** Holds this thread up until a worker has had time to start, however slow the machine is. */
    onProgress() {
      const isStarting = seen.answers === 0 && seen.workers.some(({ threadId }) => threadId !== -1);
      if (isStarting) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    },
  };
}
