// Where unfinished uploads are, so that a later call, page or process can go on with them.
import { concat, toHex, utf8 } from '../util/bytes.js';
import { absolute } from './send.js';
import type { Client } from './client.js';

/** A place for the URLs of unfinished uploads. No method may throw: an upload works without it. */
export interface Bookmarks {
  get(name: string): string | undefined;
  set(name: string, url: string): void;
  delete(name: string): void;
}

const PREFIX = 'sealpack-upload:';
const inMemory = new Map<string, string>();

/** In `localStorage` where a page may use that, and otherwise in memory. */
export const pageBookmarks: Bookmarks = {
  get: (name) => withStorage((storage) => storage.getItem(PREFIX + name)) ?? inMemory.get(name),
  set(name, url) {
    inMemory.set(name, url);
    withStorage((storage) => storage.setItem(PREFIX + name, url));
  },
  delete(name) {
    inMemory.delete(name);
    withStorage((storage) => storage.removeItem(PREFIX + name));
  },
};

/** Names one package at one URL. It hashes the whole header, since a rekey keeps `header.id`. */
export async function bookmarkName({ file, url }: Client, headerLength: number): Promise<string> {
  const header = new Uint8Array(await file.slice(0, headerLength).arrayBuffer());
  const subject = concat([utf8(`${absolute(url).href} ${file.size} `), header]);
  return toHex(new Uint8Array(await crypto.subtle.digest('SHA-256', subject)));
}

function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    // Node warns when its own localStorage is touched.
    return typeof document === 'undefined' ? undefined : use(localStorage);
  } catch {
    // It is blocked or full.
    return undefined;
  }
}
