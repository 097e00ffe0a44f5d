// npm run test:nodes [-- VERSION...]: runs the specs on other versions of Node.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

// Before 20.19.3, Node warns on stderr that X25519 and Ed25519 are experimental.
const versions = process.argv.length > 2 ? process.argv.slice(2) : ['20.19.3', '22', '24', '26'];

/** Each of these installs a version of Node under `folder`, and gives the folder of its program. */
function fromCondaForge(version, folder) {
  const prefix = join(folder, 'env');
  const create = 'create --yes --quiet --override-channels --channel conda-forge'.split(' ');
  execFileSync('micromamba', [...create, '--prefix', prefix, `nodejs=${version}`]);
  return join(prefix, 'bin');
}

/** A third party's copy, for a machine without micromamba. */
function fromNpm(version, folder) {
  const name = `node-${process.platform}-${process.arch}`;
  execFileSync('npm', ['install', '--no-save', '--prefix', folder, `${name}@${version}`]);
  return join(folder, 'node_modules', name, 'bin');
}

const install = spawnSync('micromamba', ['--version']).error ? fromNpm : fromCondaForge;

for (const version of versions) {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-node-'));
  try {
    const bin = install(version, folder);
    const node = join(bin, 'node');
    console.log(`Node ${execFileSync(node, ['--version'], { encoding: 'utf8' })}`);
    const mocha = 'node_modules/mocha/bin/mocha.js spec --parallel --jobs 3 -R dot'.split(' ');
    const { status } = spawnSync(node, mocha, {
      stdio: 'inherit',
      // So that programs which the specs start run on it too.
      env: { ...process.env, PATH: bin + delimiter + process.env.PATH },
    });
    if (status !== 0) process.exitCode = 1;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
