// The entry point of a worker thread. It touches no file: runs arrive in shared memory.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { createBodyCipher, type BodyTask } from '../crypto/body-cipher.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { Reply, Request } from './workers.js';

const port = parentPort as MessagePort;
const cipher = await createBodyCipher(nodeBackend, workerData as BodyTask);

function reply(message: Reply): void {
  port.postMessage(message);
}

port.on('message', ({ id, run }: Request) => {
  cipher(run).then(
    (failed) => {
      reply({ id, failed });
    },
    // The main thread takes the run over, and meets the error itself.
    () => process.exit(1),
  );
});
reply('ready');
