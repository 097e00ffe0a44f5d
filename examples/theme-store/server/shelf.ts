import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Archive } from 'sealpack/zip';
import type { Installed, Theme } from '../rules.js';

/** Keeps the one installed theme on disk. A failed install leaves the previous one in place. */
export class Shelf {
  readonly #root: string;
  #current: { theme: Installed; folder: string } | undefined;

  constructor(root: string) {
    this.#root = root;
  }

  get installed(): Installed | undefined {
    return this.#current?.theme;
  }

  async install(theme: Theme, archive: Archive): Promise<Installed> {
    const folder = join(this.#root, randomUUID());
    await archive.extract(folder);

    const files = archive.entries.filter(({ isDirectory }) => !isDirectory).map(({ name }) => name);
    const installed = { ...theme, files };
    const previous = this.#current;
    this.#current = { theme: installed, folder };
    if (previous) await rm(previous.folder, { recursive: true, force: true });
    return installed;
  }
}
