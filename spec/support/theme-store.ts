import { EventEmitter, once } from 'node:events';
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FileStore } from '@tus/file-store';
import { strToU8, zipSync, type Zippable } from 'fflate';
import { encrypt } from 'sealpack';
import { startStore } from '../../examples/theme-store/server/store.js';

export type Store = Awaited<ReturnType<typeof startStore>>;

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
    FileStore.prototype.read = read;
    await stop();
    await rm(folder, { recursive: true, maxRetries: 5 });
  });

  function stop() {
    store.server.close().closeAllConnections();
    return once(store.server, 'close');
  }

  /** Starts the store again at the same address, with new keys. */
  async function restart() {
    await stop();
    store = await startStore(Number(new URL(store.url).port), folder);
    onStart(store, folder);
  }

  const seal = (zip: Uint8Array, { name, version } = THEME) =>
    encrypt(zip, { ...store.keys, flag: 'THEME', metadata: { name, version }, size: zip.length });
  const installed = async () => (await fetch(`${store.url}/theme`)).json();
  const installedFile = (name: string) => readFile(join(folder, 'theme', name));
  /** The names in the store's folder, or in one below it, but for those that it starts with. */
  const kept = async (below = '') =>
    (await readdir(join(folder, below))).filter((name) => !/^(uploads|large-sample)$/.test(name));

  return { seal, installed, installedFile, kept, restart };
}

const { read } = FileStore.prototype;

/** The next upload of over 1 MiB to be installed sticks half way, as on a slow disk, until `release()`. */
export function holdNextInstall() {
  const events = new EventEmitter();
  const released = once(events, 'release');
  FileStore.prototype.read = async function* (id) {
    let length = 0;
    for await (const piece of read.call(this, id)) {
      yield piece;
      if ((length += piece.length) < 2 ** 20) continue;
      FileStore.prototype.read = read;
      events.emit('held');
      await released;
    }
  };
  return { isHeld: once(events, 'held'), release: () => void events.emit('release') };
}

/**
 * A proxy on loopback. A connection sticks once it has sent `limit` bytes. While `isDown`, one that
 * sends anything is cut; while `isMute`, answers are lost.
 */
export async function startLine(url: string, limit = Infinity) {
  const sockets: Socket[] = [];
  const line = { limit, isDown: false, isMute: false };
  const server = createServer((client) => {
    const upstream = connect(Number(new URL(url).port), '127.0.0.1');
    sockets.push(client, upstream);
    for (const socket of [client, upstream]) socket.on('error', () => client.destroy());
    client.on('close', () => upstream.end());
    upstream.on('end', () => client.end());
    upstream.on('data', (bytes) => line.isMute || client.write(bytes));
    client.on('data', (bytes) => {
      if (line.isDown) return void client.destroy();
      if (client.bytesRead < line.limit) return void upstream.write(bytes);
      client.pause();
      server.emit('full');
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const cut = () => sockets.splice(0).forEach((socket) => socket.destroy());
  return Object.assign(line, {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    isFull: once(server, 'full'),
    cut,
    mend: () => void Object.assign(line, { limit: Infinity, isDown: false, isMute: false }),
    close() {
      server.close();
      cut();
    },
  });
}
