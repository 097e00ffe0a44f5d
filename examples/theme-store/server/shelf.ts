import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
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

  /** The paths of `files` must have been checked. */
  async install(theme: Theme, files: ReadonlyMap<string, Uint8Array>): Promise<Installed> {
    const installed = { ...theme, files: [...files.keys()] };
    const folder = await mkdtemp(join(this.#root, 'theme-'));
    let unwanted: string | undefined = folder;
    try {
      for (const [path, bytes] of files) {
        const target = join(folder, path);
        await mkdir(dirname(target), { recursive: true });
        await writeFile(target, bytes, { flag: 'wx' });
      }
      unwanted = this.#current?.folder;
      this.#current = { theme: installed, folder };
      return installed;
    } finally {
      if (unwanted) await rm(unwanted, { recursive: true, force: true });
    }
  }
}
