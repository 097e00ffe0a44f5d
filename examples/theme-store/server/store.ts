import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { generateKeyPair, loadKey } from 'sealpack';
import { fileNameOf, toTheme } from '../rules.js';
import { loadAssets } from './assets.js';
import { sendPackage, type MakerKeys } from './maker.js';
import { uploadRoutes } from './receiver.js';
import { send, sendJson, type Route } from './respond.js';
import { router } from './router.js';
import { sampleRoutes } from './samples.js';
import { Shelf } from './shelf.js';

export interface Store {
  readonly server: Server;
  readonly url: string;
  readonly makerKeys: MakerKeys;
}

/** One server plays both systems. Each is given its own private key and the other's public key. */
export async function startStore(port: number, folder: string): Promise<Store> {
  const maker = await generateKeyPair('ed25519');
  const receiver = await generateKeyPair('x25519');
  const makerKeys = { to: receiver.publicKey, signWith: await loadKey(maker.privateKey) };
  const receiverKeys = { key: await loadKey(receiver.privateKey), signedBy: maker.publicKey };

  const themes = join(folder, 'themes');
  const uploads = join(folder, 'uploads');
  const scratch = join(folder, 'scratch');
  for (const path of [themes, uploads, scratch]) await mkdir(path, { recursive: true });
  const shelf = new Shelf(themes);

  const routes = new Map<string, Route>([
    ...uploadRoutes(receiverKeys, shelf, { uploads, scratch }),
    ...(await sampleRoutes(makerKeys, scratch)),
  ]);
  routes.set('GET /', (_, response) => response.writeHead(302, { location: '/maker' }).end());
  routes.set('GET /package', ({ url = '' }, response) => {
    const theme = toTheme(Object.fromEntries(new URL(url, 'http://localhost').searchParams));
    return sendPackage(response, { theme, keys: makerKeys, fileName: fileNameOf(theme) }, scratch);
  });
  routes.set('GET /theme', (_, response) => sendJson(response, 200, shelf.installed ?? null));
  for (const [path, { type, body }] of await loadAssets(maker.publicKey)) {
    routes.set(`GET ${path}`, (_, response) => send(response, 200, type, body));
  }

  const server = createServer(router(routes)).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, makerKeys };
}
