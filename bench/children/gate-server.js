// A server that takes an upload by the route that the job names, and discards the plaintext. To a
// GET it answers at once.
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { GiB, peakRss } from '../support/measure.js';
import { importSealpack } from '../support/release.js';

const { route, keys, settings = {} } = JSON.parse(process.argv[2]);

async function gateOf(entry) {
  const { createGate } = await importSealpack(entry, settings.release);
  return createGate({
    key: keys.receiver.privateKey,
    signedBy: 'anyone',
    limits: { maxSize: GiB },
  });
}

async function count(body) {
  let bytes = 0;
  for await (const piece of body) bytes += piece.length;
  return JSON.stringify({ bytes, rss: peakRss() });
}

const ROUTES = {
  async http() {
    const gate = await gateOf('http');
    return (request, response) =>
      gate.receive(request, response, async ({ body }) => response.end(await count(body)));
  },
  async fetch() {
    const gate = await gateOf('fetch');
    const { getRequestListener } = await import('@hono/node-server');
    return getRequestListener((request) =>
      gate.fetch(request, async ({ body }) => new Response(await count(body))),
    );
  },
  async aws() {
    const { decrypt } = (await import('../contenders/aws.js')).prepare(keys, settings);
    return async (request, response) => response.end(await pipeline(...decrypt(request), count));
  },
};

const receive = await ROUTES[route]();
const server = createServer((request, response) =>
  request.method === 'GET' ? response.end('ok') : receive(request, response),
);
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
