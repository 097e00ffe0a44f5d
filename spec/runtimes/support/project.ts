import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../../support/helpers.ts';

/** Where `npm ci --prefix spec/runtimes` put a package or a program. */
export const installed = (...names) => join(ROOT, 'spec/runtimes/node_modules', ...names);

/** Turns off update checks, crash reports and colours. */
export const QUIET = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1', NO_COLOR: '1' };

let folder;

/**
 * A path in a user's project: the files of ../project, with this build and its dependencies in
 * node_modules. They are copies, since tools treat a linked package as the user's own code.
 */
export function inProject(...names) {
  folder ??= makeProject();
  return join(folder, ...names);
}

function makeProject() {
  const project = realpathSync(mkdtempSync(join(tmpdir(), 'sealpack-runtimes-')));
  process.once('exit', () => rmSync(project, { recursive: true }));
  const copy = (from, to) => cpSync(join(ROOT, from), join(project, to), { recursive: true });

  copy('spec/runtimes/project', '.');
  for (const name of ['files.mjs', 'archive.mjs']) copy(`spec/install/consumer/${name}`, name);
  for (const name of ['package.json', 'dist']) copy(name, `node_modules/sealpack/${name}`);
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json')));
  for (const [path, { dev, devOptional }] of Object.entries(packages)) {
    if (path && !dev && !devOptional) copy(path, path);
  }
  const manifest = { type: 'module', dependencies: { sealpack: '*' } };
  writeFileSync(join(project, 'package.json'), JSON.stringify(manifest));
  return project;
}
