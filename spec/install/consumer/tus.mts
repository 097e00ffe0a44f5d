// Only compiled, never run: with Node's types and @tus/server.
import { createServer } from 'node:http';
import { FileStore } from '@tus/file-store';
import { saveFile } from 'sealpack';
import { createGate } from 'sealpack/tus';

const options = { key: 'key', signedBy: 'anyone', limits: { maxSize: 1000 }, path: '/uploads' };
const gate = createGate({ ...options, store: new FileStore({ directory: 'uploads' }) });
createServer((request, response) =>
  gate.receive(request, response, ({ id, body }) => saveFile(body, id)),
);

// @ts-expect-error This gate needs a store.
createGate(options);
