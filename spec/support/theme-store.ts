import { mkdtemp, rm } from 'node:fs/promises';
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

  return { seal, installed };
}
