// The entry point of a worker thread. It reads a file for itself, into its own core's cache.
// Any error ends this thread. The main one then does the job, and meets that error itself.
import { fstatSync, readSync } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import type { Job } from '../../core/parallel.js';
import { createBodyCipher, type Run } from '../../crypto/body-cipher.js';
import { EMPTY } from '../../util/bytes.js';
import { nodeBackend } from '../backend.js';
import type { Reply, SharedFile, WorkerData } from './pool.js';

const port = parentPort as MessagePort;
const reply = (message: Reply) => port.postMessage(message);
const { task, file } = workerData as WorkerData;
let input = EMPTY;

/** Deno gives each thread its own descriptors, so this one may name another file, or none. */
function isShared({ fd, dev, ino }: SharedFile): boolean {
  try {
    const stats = fstatSync(fd, { bigint: true });
    return stats.dev === dev && stats.ino === ino;
  } catch {
    return false;
  }
}

/** Gives undefined if the file has become too short. */
function withInput(job: Job | Run): Run | undefined {
  if ('input' in job) return job;
  if (input.length !== job.length) input = new Uint8Array(job.length);
  const isWhole = file && readSync(file.fd, input, 0, job.length, job.offset) === job.length;
  return isWhole ? { ...job, input } : undefined;
}

if (!file || isShared(file)) {
  const cipher = await createBodyCipher(nodeBackend, task);
  let previous = Promise.resolve();
  port.on('message', (job: Job | Run) => {
    previous = previous.then(async () => {
      const run = withInput(job);
      reply(run && (await cipher(run)));
    });
  });
  reply('ready');
}
