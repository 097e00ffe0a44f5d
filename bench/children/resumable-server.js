// A server that leaves an upload's plaintext in FOLDER/out: our resumable gate, or with `isPlain`
// a bare @tus/server followed by decryptFile. It answers any message with its peak RSS and
// its processor time since it started to listen.
import { createServer } from 'node:http';
import { join } from 'node:path';
import { FileStore } from '@tus/file-store';
import { Server } from '@tus/server';
import { GiB, peakRss } from '../support/measure.js';
import { importSealpack } from '../support/release.js';

const { reading, folder, isPlain, release } = JSON.parse(process.argv[2]);
const { createGate } = await importSealpack('tus', release);
const { decryptFile, saveFile } = await importSealpack('index', release);
const store = new FileStore({ directory: join(folder, 'store') });
const out = join(folder, 'out');

function plainListener() {
  const tus = new Server({
    path: '/uploads',
    datastore: store,
    async onUploadFinish(_, { id, storage }) {
      await decryptFile(storage.path, out, reading);
      await store.remove(id);
      return {};
    },
  });
  return (request, response) => tus.handle(request, response);
}

function gateListener() {
  const gate = createGate({ ...reading, limits: { maxSize: 8 * GiB }, path: '/uploads', store });
  return (request, response) => gate.receive(request, response, ({ body }) => saveFile(body, out));
}

const server = createServer(isPlain ? plainListener() : gateListener());
server.listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));
const atStart = process.cpuUsage();
function report() {
  const { user, system } = process.cpuUsage(atStart);
  process.send({ peak: peakRss(), processor: (user + system) / 1e6 });
}
process.on('message', report).on('disconnect', () => process.exit());
