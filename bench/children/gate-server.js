// A server that takes one upload by the route that the job names, and discards the plaintext.
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { GiB, peakRss } from '../support/measure.js';

const { route, keys } = JSON.parse(process.argv[2]);
const options = {
  key: keys.receiver.privateKey,
  signedBy: 'anyone',
  limits: { maxSize: GiB },
};

async function count(body) {
  let bytes = 0;
  for await (const piece of body) bytes += piece.length;
  return JSON.stringify({ bytes, rss: peakRss() });
}

const ROUTES = {
  none: () => async (request, response) => response.end(await count(request)),
  async stream() {
    const { DecryptStream } = await import('../../dist/bundle/index.js');
    return async (request, response) =>
      response.end(await pipeline(request, new DecryptStream(options), count));
  },
  async http() {
    const gate = (await import('../../dist/bundle/http.js')).createGate(options);
    return (request, response) =>
      gate.receive(request, response, async ({ body }) => response.end(await count(body)));
  },
  async fetch() {
    const gate = (await import('../../dist/bundle/fetch.js')).createGate(options);
    const { getRequestListener } = await import('@hono/node-server');
    return getRequestListener((request) =>
      gate.fetch(request, async ({ body }) => new Response(await count(body))),
    );
  },
};

const server = createServer(await ROUTES[route]());
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
