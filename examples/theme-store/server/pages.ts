// The pages and what they load, bundled in memory.
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { Hono } from 'hono';
import { getMimeType } from 'hono/utils/mime';

const { outputFiles } = await build({
  absWorkingDir: fileURLToPath(new URL('../pages', import.meta.url)),
  entryPoints: ['maker.html', 'maker.ts', 'receiver.html', 'receiver.ts', 'style.css', 'icon.svg'],
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  target: 'es2022',
  outdir: 'unused',
  write: false,
});

export const pages = new Hono();
for (const { path, text } of outputFiles) {
  const headers = { 'content-type': String(getMimeType(path)) };
  pages.get(basename(path, '.html'), (c) => c.body(text, 200, headers));
}
