// A server with a resumable gate, as a process that can be killed. It tells its parent its port,
// each call of its handler, and each error.
import { createServer } from 'node:http';
import { join } from 'node:path';
import { FileStore } from '@tus/file-store';
import { saveFile } from 'sealpack';
import { createGate } from 'sealpack/tus';

const { key, signedBy, folder, port = 0, hangs, shared } = JSON.parse(process.argv[2]);

const gate = createGate({
  key,
  signedBy,
  limits: { maxSize: 2 ** 30 },
  path: '/uploads',
  onError: (error) => process.send({ error: error.message }),
  ...(shared
    ? await (await import(shared.module)).shared(shared.s3ClientConfig, shared.redisUrl)
    : { store: new FileStore({ directory: join(folder, 'store') }) }),
});

async function handler({ id, body }) {
  process.send({ handled: id });
  if (hangs) await new Promise(() => {});
  await saveFile(body, join(folder, id));
  return new Response(id, { status: 201 });
}

const server = createServer((request, response) => gate.receive(request, response, handler));
server.listen(port, '127.0.0.1', () => process.send({ port: server.address().port }));
process.on('disconnect', () => process.exit());
