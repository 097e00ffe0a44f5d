import { Worker } from 'node:worker_threads';

/** Watches the worker threads that each test of a suite starts or uses, and ends them after it. */
export function useWorkers() {
  const seen = { workers: [], answers: 0, beforeJob: undefined };
  const { postMessage } = Worker.prototype;

  function watch(worker) {
    if (seen.workers.includes(worker)) return;
    seen.workers.push(worker);
    worker.on('message', (reply) => reply !== 'ready' && seen.answers++);
  }

  beforeEach(() => {
    Object.assign(seen, { workers: [], answers: 0, beforeJob: undefined });
    process.on('worker', watch);
    // The pool may still have a worker from an earlier spec.
    Worker.prototype.postMessage = function (...values) {
      watch(this);
      seen.beforeJob?.(this, values[0]);
      postMessage.apply(this, values);
    };
  });
  afterEach(async () => {
    process.off('worker', watch);
    Worker.prototype.postMessage = postMessage;
    await Promise.all(seen.workers.map((worker) => worker.terminate()));
  });

  return {
    seen,
    /** Holds this thread up until a worker has had time to start, however slow the machine is. */
    onProgress() {
      const isStarting = seen.answers === 0 && seen.workers.some(({ threadId }) => threadId !== -1);
      if (isStarting) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    },
  };
}
