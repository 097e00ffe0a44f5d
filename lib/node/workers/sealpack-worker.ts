// The entry point of a worker thread. Any error ends it. The calling thread then does its jobs, and
// meets that error itself.
import { parentPort, type MessagePort } from 'node:worker_threads';
import { createBodyCipher, type BodyCipher } from '../../crypto/body-cipher.js';
import { nodeBackend } from '../backend.js';
import type { Reply, Request } from './pool.js';

const port = parentPort as MessagePort;
let cipher: Promise<BodyCipher>;

// Jobs overlap, so that this thread does not stand still while a signature is made or checked.
async function work({ id, task, job }: Request): Promise<void> {
  if (task) cipher = createBodyCipher(nodeBackend, task);
  const { output } = job;
  const failedUnit = await (await cipher)(job);
  port.postMessage({ id, output, failedUnit } satisfies Reply, [output.buffer]);
}

// This ends only the thread. To throw may not: a module that NODE_OPTIONS preloads can catch all.
const end = () => process.exit(1);

port.on('message', (request: Request) => void work(request).catch(end));
port.on('messageerror', end);
port.postMessage('ready' satisfies Reply);
