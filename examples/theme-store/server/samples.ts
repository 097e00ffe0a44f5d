// Files for a visitor to try: four wrong ones, and one that is large enough to pause.
import { mkdir, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { generateKeyPair } from 'sealpack';
import { sendPackage, type Order } from './maker.js';

export async function samples(keys: Order['keys'], folder: string) {
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, 'intro.mp4'), '');
  await truncate(join(folder, 'intro.mp4'), 512 * 2 ** 20);
  const theme = { name: 'Harbour', version: '2.0.0', colour: '#2563eb' };
  const { privateKey: signWith } = await generateKeyPair('ed25519');
  const { publicKey: to } = await generateKeyPair('x25519');

  const app = new Hono<{ Bindings: HttpBindings }>();
  for (const [name, order] of Object.entries({
    'large.theme': { theme, keys, folder },
    'old-version.theme': { theme: { ...theme, version: '1.4.0' }, keys },
    'forged.theme': { theme, keys: { ...keys, signWith } },
    'another-server.theme': { theme, keys: { ...keys, to } },
  })) {
    app.get(name, (c) => sendPackage(c.env.outgoing, order, name));
  }
  // The opening box of an MP4 file, then nothing to watch.
  const video = '\0\0\0\x18ftypmp42\0\0\0\0mp42isom'.padEnd(8 * 2 ** 20, '\0');
  return app.get('renamed-video.theme', (c) =>
    c.body(video, 200, { 'content-type': 'application/octet-stream' }),
  );
}
