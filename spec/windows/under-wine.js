// npm run test:windows [-- MOCHA_ARGUMENT...]: runs specs with Node's Windows build, under Wine.
// It needs `wine` and `micromamba`. On Windows itself, `npm test` runs these specs and the others.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  accessSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
} from 'node:fs';
import { join, resolve } from 'node:path';

// None of these needs tsx, esbuild or another program. docs/runtimes.md lists them.
const SPECS = Object.entries({
  windows: 'windows',
  streams: 'damage header-first round-trip workers',
  files: 'console-signals faults output random-access rekey save-file systems workers',
  cli: 'commands keygen upload',
  zip: 'encrypt-directory extract open-archive read-zip refusals replace',
  http: 'gate',
  tus: 'gate',
  web: 'upload upload-resumable',
}).flatMap(([folder, names]) => names.split(' ').map((name) => `spec/${folder}/${name}.spec.ts`));
// Mocha would only warn.
for (const file of SPECS) accessSync(file);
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
