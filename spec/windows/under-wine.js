// npm run test:windows [-- MOCHA_ARGUMENT...]: runs specs with Node's Windows build, under Wine.
// It needs `wine` and `micromamba`. On Windows itself, `npm test` runs these specs and the others.
import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

const SPECS = ['spec/windows/*.spec.ts'];
// The esbuild behind tsx does not start under Wine 8, so Node itself strips the specs' types.
const MOCHA = [
  ...['node_modules/mocha/bin/mocha.js', '--no-config', '--timeout', '60000'],
  ...['--require', './spec/support/unix.js'],
];

const cache = resolve('node_modules/.cache/sealpack-windows');
const node = join(cache, 'node', 'node.exe');
const env = {
  ...process.env,
  WINEPREFIX: join(cache, 'wine'),
  WINEDEBUG: '-all',
  // Or Wine offers to download .NET and a browser engine.
  WINEDLLOVERRIDES: 'mscoree,mshtml=',
  NODE_OPTIONS: `--require ${JSON.stringify(`Z:${resolve('spec/windows/no-keep-alive.cjs')}`)}`,
};

mkdirSync(cache, { recursive: true });
if (!existsSync(node)) {
  const create = 'create --yes --quiet --override-channels --channel conda-forge --platform win-64';
  const release = 'nodejs>=22.18,<23';
  execFileSync('micromamba', [...create.split(' '), '--prefix', join(cache, 'node'), release]);
}
execFileSync('wine', ['winecfg', '-v', 'win10'], { env, stdio: 'ignore' });

// There, Node cannot have a Unix pipe for its own output.
const log = join(cache, `${process.pid}.log`);
const output = openSync(log, 'w');
const specs = process.argv.length > 2 ? process.argv.slice(2) : SPECS;
const { status } = spawnSync('wine', [node, ...MOCHA, ...specs], {
  env,
  stdio: ['ignore', output, output],
});
closeSync(output);
console.log(readFileSync(log, 'utf8'));
rmSync(log);
process.exitCode = status ?? 1;
