// Compiles lib/ twice. Types are the job of `tsc`, which `npm run build` runs next.
//
// - dist/ has a file for each module, so that a bundler gives a page only what it uses.
// - dist/bundle/ has a few large files, from which Node starts much sooner. Every entry point's
//   "node" condition leads there, and they share chunks, so a process has one SealpackError.
//   The command shares a process with none of them, and starts sooner still as one CommonJS file.
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const BUNDLES = {
  index: 'lib/index.ts',
  web: 'lib/web/index.ts',
  http: 'lib/http/index.ts',
  fetch: 'lib/fetch/node.ts',
  tus: 'lib/tus/index.ts',
  zip: 'lib/zip/index.ts',
  classic: 'lib/classic/index.ts',
  'sealpack-worker': 'lib/node/workers/sealpack-worker.ts',
};
const common = { format: 'esm', platform: 'neutral', target: 'es2022', logLevel: 'warning' };
const bundled = {
  ...common,
  bundle: true,
  packages: 'external',
  sourcemap: true,
  sourcesContent: false,
};

rmSync('dist', { recursive: true, force: true });
await build({ ...common, entryPoints: ['lib/**/*.ts'], outdir: 'dist' });
const { outputFiles } = await build({
  ...bundled,
  entryPoints: BUNDLES,
  outdir: 'dist/bundle',
  splitting: true,
  write: false,
});
mkdirSync('dist/bundle');
for (const { path, text } of outputFiles) {
  // No chunk has side effects, and other bundlers warn of an import that is there only for them.
  writeFileSync(path, text.replace(/^import "\.\/chunk-\w+\.js";$/gm, ''));
}

const command = JSON.parse(readFileSync('package.json', 'utf8')).bin.sealpack;
await build({
  ...bundled,
  entryPoints: ['lib/cli/main.ts'],
  outfile: command,
  format: 'cjs',
  define: { 'import.meta': 'importMeta' },
  // The directive counts only if it comes first.
  banner: {
    js: `'use strict';\nconst importMeta = { url: require('node:url').pathToFileURL(__filename).href };`,
  },
});
chmodSync(command, 0o755);
