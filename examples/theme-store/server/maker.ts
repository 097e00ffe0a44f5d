import { createReadStream } from 'node:fs';
import { mkdir, mkdtemp, rm, stat, truncate, writeFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { join } from 'node:path';
import type { KeyInput } from 'sealpack';
import { encryptDirectory } from 'sealpack/zip';
import { FLAG, type Theme } from '../rules.js';
import { sendDownload } from './respond.js';

export interface MakerKeys {
  /** The receiver's public key. */
  readonly to: KeyInput;
  /** The maker's private key. */
  readonly signWith: KeyInput;
}

export interface Order {
  readonly theme: Theme;
  readonly keys: MakerKeys;
  readonly fileName: string;
  /** Adds a blank file of so many bytes. */
  readonly videoSize?: number;
}

/** Builds a theme's folder under `scratch`, seals and signs it, and sends it as a download. */
export async function sendPackage(response: ServerResponse, order: Order, scratch: string) {
  const { theme, keys, fileName } = order;
  const work = await mkdtemp(join(scratch, 'making-'));
  const [folder, sealed] = [join(work, 'theme'), join(work, 'sealed')];
  try {
    await writeTheme(folder, order);
    const metadata = { name: theme.name, version: theme.version };
    await encryptDirectory(folder, sealed, { ...keys, flag: FLAG, metadata });
    await sendDownload(response, fileName, (await stat(sealed)).size, createReadStream(sealed));
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

async function writeTheme(folder: string, { theme, videoSize }: Order): Promise<void> {
  await mkdir(join(folder, 'styles'), { recursive: true });
  await writeFile(join(folder, 'manifest.json'), JSON.stringify(theme, null, 2));
  await writeFile(join(folder, 'styles', 'theme.css'), `:root {\n  --theme: ${theme.colour};\n}\n`);
  if (!videoSize) return;
  await writeFile(join(folder, 'intro.mp4'), '');
  await truncate(join(folder, 'intro.mp4'), videoSize);
}
