// One server plays both systems. Each is given its own private key and the other's public key.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { generateKeyPair, SealpackError } from 'sealpack';
import { toTheme } from '../rules.js';
import { sendPackage } from './maker.js';
import { pages } from './pages.js';
import { receiver } from './receiver.js';
import { samples } from './samples.js';

const HEADERS = new Headers({
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
});

export async function startStore(port: number, folder: string) {
  const signing = await generateKeyPair('ed25519');
  const opening = await generateKeyPair('x25519');
  const keys = { to: opening.publicKey, signWith: signing.privateKey };

  const app = new Hono<{ Bindings: HttpBindings }>()
    .use(async (c, next) => {
      c.env.outgoing.setHeaders(HEADERS);
      // A site that points its own name at 127.0.0.1 must not get packages signed.
      const isLoopback = /^(127\.0\.0\.1|localhost)(:\d+)?$/.test(c.req.header('host') ?? '');
      return isLoopback ? next() : c.text('Use 127.0.0.1 or localhost.', 421);
    })
    .get('/', (c) => c.redirect('/maker'))
    .get('/package', (c) => sendPackage(c.env.outgoing, { theme: toTheme(c.req.query()), keys }))
    .get('/maker.pub', (c) => c.text(signing.publicKey))
    .route('/', pages)
    .route('/samples', await samples(keys, join(folder, 'large-sample')))
    .route('/', receiver({ key: opening.privateKey, signedBy: signing.publicKey }, folder))
    .onError((error, c) => {
      if (error instanceof SealpackError && error.code === 'ERR_SEALPACK_REJECTED') {
        return c.text(error.message, 422);
      }
      console.error(error);
      return c.text('The server failed.', 500);
    });

  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  // Node's own deadline would end a long upload. The gates have theirs, for one that stalls.
  const timeouts = { requestTimeout: 0, headersTimeout: 60_000 };
  const server = createServer(timeouts, (request, response) => void listener(request, response));
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, keys };
}
