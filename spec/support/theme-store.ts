import { once } from 'node:events';
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { strToU8, zipSync, type Zippable } from 'fflate';
import { encrypt } from 'sealpack';
import { startStore, type Store } from '../../examples/theme-store/server/store.js';

export const THEME = { name: 'Dune', version: '2.3.4', colour: '#c2410c' };
export const manifest = (changes = {}) => strToU8(JSON.stringify({ ...THEME, ...changes }));
export const zipWith = (files: Zippable) => zipSync({ 'manifest.json': manifest(), ...files });

/** Gives each spec of the enclosing `describe` a running store, which it passes to `onStart`. */
export function useStore(onStart: (store: Store, folder: string) => void) {
  let folder: string;
  let store: Store;

  beforeEach(async () => {
    folder = await mkdtemp(join(tmpdir(), 'sealpack-spec-'));
    store = await startStore(0, folder);
    onStart(store, folder);
  });

  afterEach(async () => {
    store.server.close().closeAllConnections();
    await rm(folder, { recursive: true });
  });

  const seal = (zip: Uint8Array) =>
    encrypt(zip, {
      ...store.makerKeys,
      flag: 'THEME',
      metadata: { name: THEME.name, version: THEME.version },
    });
  const installed = async () => (await fetch(`${store.url}/theme`)).json();
  /** The names in one of the store's folders. */
  const kept = (name: 'themes' | 'scratch' | 'uploads') => readdir(join(folder, name));
  const installedFile = async (name: string) =>
    readFile(join(folder, 'themes', (await kept('themes'))[0], name));

  return { seal, installed, installedFile, kept };
}

/** A proxy on loopback in which a connection sticks after `limit` bytes, until `open()` is called. */
export async function startNarrowLine(url: string, limit: number) {
  const sockets: Socket[] = [];
  const server = createServer((client) => {
    const upstream = connect(Number(new URL(url).port), '127.0.0.1');
    sockets.push(client, upstream);
    for (const socket of [client, upstream]) socket.on('error', () => client.destroy());
    client.on('close', () => upstream.end());
    upstream.pipe(client);
    client.on('data', (bytes) => {
      if (client.bytesRead < limit) return void upstream.write(bytes);
      client.pause();
      server.emit('full');
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    isFull: once(server, 'full'),
    open: () => void (limit = Infinity),
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
