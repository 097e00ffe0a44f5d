// The entry point of a worker thread. It reads its own input, which is then in its core's cache.
import { on } from 'node:events';
import { readSync } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { createBodyCipher } from '../crypto/body-cipher.js';
import { nodeBackend } from '../crypto/node-backend.js';
import { EMPTY } from '../format/bytes.js';
import type { Job, Reply, WorkerData } from './workers.js';

const port = parentPort as MessagePort;
const reply = (message: Reply) => port.postMessage(message);
const { task, fd } = workerData as WorkerData;
const cipher = await createBodyCipher(nodeBackend, task);
let input = EMPTY;

reply('ready');
// An error ends this thread. The main one then does the job, and meets that error itself.
for await (const [job] of on(port, 'message') as AsyncIterable<[Job]>) {
  if (input.length !== job.length) input = new Uint8Array(job.length);
  const isWhole = readSync(fd, input, 0, job.length, job.offset) === job.length;
  reply(isWhole ? await cipher({ ...job, input }) : undefined);
}
