// A gate that stores each upload under its digest. It answers any message with its state.
import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream, readdirSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createGate } from '../../dist/bundle/http.js';
import { GiB, MiB, peakRss } from '../support/measure.js';

const { keys, folder } = JSON.parse(process.argv[2]);
const gate = createGate({
  key: keys.receiver.privateKey,
  flag: 'THEME',
  limits: { maxSize: GiB },
  headerTimeout: 5000,
  stallTimeout: 5000,
});

async function store(body) {
  const temporary = join(folder, `${randomUUID()}.part`);
  const hash = createHash('sha256');
  const file = createWriteStream(temporary);
  const closed = new Promise((resolve) => file.on('close', resolve));
  try {
    await pipeline(
      body.on('data', (bytes) => hash.update(bytes)),
      file,
    );
    await rename(temporary, temporary.replace(/part$/, hash.digest('hex')));
  } finally {
    await closed;
    await rm(temporary, { force: true });
  }
}

let busy = 0;
const server = createServer(async (request, response) => {
  busy++;
  await gate.receive(request, response, async ({ body }) => {
    await store(body);
    response.writeHead(201).end();
  });
  busy--;
});

async function report() {
  globalThis.gc();
  globalThis.gc();
  const { rss, heapUsed, external } = process.memoryUsage();
  process.send({
    port: server.address().port,
    busy,
    sockets: await promisify(server.getConnections).call(server),
    descriptors: readdirSync('/dev/fd').length,
    held: (heapUsed + external) / MiB,
    rss: rss / MiB,
    peak: peakRss(),
  });
}

process.on('message', report).on('disconnect', () => process.exit());
server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }, report);
