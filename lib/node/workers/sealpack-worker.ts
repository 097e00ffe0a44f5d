// The entry point of a worker thread. It reads its own input, which is then in its core's cache.
// Any error ends this thread. The main one then does the job, and meets that error itself.
import { fstatSync, readSync } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import type { Job } from '../../core/parallel.js';
import { createBodyCipher } from '../../crypto/body-cipher.js';
import { EMPTY } from '../../util/bytes.js';
import { nodeBackend } from '../backend.js';
import type { Reply, WorkerData } from './pool.js';

const port = parentPort as MessagePort;
const reply = (message: Reply) => port.postMessage(message);
const { task, fd, dev, ino } = workerData as WorkerData;

/** Deno gives each thread its own descriptors, so this one may name another file, or none. */
function sharesTheFile(): boolean {
  try {
    const stats = fstatSync(fd, { bigint: true });
    return stats.dev === dev && stats.ino === ino;
  } catch {
    return false;
  }
}

if (sharesTheFile()) {
  const cipher = await createBodyCipher(nodeBackend, task);
  let input = EMPTY;
  let previous = Promise.resolve();
  port.on('message', (job: Job) => {
    previous = previous.then(async () => {
      if (input.length !== job.length) input = new Uint8Array(job.length);
      const isWhole = readSync(fd, input, 0, job.length, job.offset) === job.length;
      reply(isWhole ? await cipher({ ...job, input }) : undefined);
    });
  });
  reply('ready');
}
