import { expect } from 'chai';

/** Watches the worker threads that each test of a suite starts. */
export function useWorkers() {
  const seen = { workers: [], answers: 0 };

  function watch(worker) {
    seen.workers.push(worker);
    worker.on('message', (reply) => reply !== 'ready' && seen.answers++);
  }

  beforeEach(() => {
    Object.assign(seen, { workers: [], answers: 0 });
    process.on('worker', watch);
  });
  afterEach(() => process.off('worker', watch));

  return {
    seen,
    expectAllGone: () => expect(seen.workers.filter(({ threadId }) => threadId !== -1)).to.eql([]),
    /** Holds this thread up until a worker has had time to start, however slow the machine is. */
    onProgress() {
      const isStarting = seen.answers === 0 && seen.workers.some(({ threadId }) => threadId !== -1);
      if (isStarting) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    },
  };
}
