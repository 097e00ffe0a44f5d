// An earlier release, built from the repository's history, for specs and benchmarks to run beside.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
// Under node_modules, a release finds its dependencies, and no tool takes it for our source.
const CACHE = join(ROOT, 'node_modules', '.cache', 'sealpack-releases');

function git(args, env) {
  execFileSync('git', args, { cwd: ROOT, stdio: 'pipe', env: { ...process.env, ...env } });
}

/** False with no git, in a shallow clone, and in a copy of the files alone. */
export function hasRelease(commit) {
  try {
    git(['cat-file', '-e', `${commit}^{commit}`]);
    return true;
  } catch {
    return false;
  }
}

/** The folder of a release's built package. The first call builds it. */
export function releaseFolder(commit) {
  const folder = join(CACHE, commit);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const staged = mkdtempSync(`${folder}-`);
  try {
    const paths = ['lib', 'build.js', 'package.json', 'tsconfig.json'];
    git(['--work-tree', staged, 'checkout', commit, '--', ...paths], {
      GIT_INDEX_FILE: join(staged, 'index'),
    });
    execFileSync(process.execPath, ['build.js'], { cwd: staged, stdio: 'pipe' });
    renameSync(staged, folder);
  } catch (error) {
    rmSync(staged, { recursive: true, force: true });
    // Another process may have been first.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}

/** Imports an entry point of 2f15adf or a later release: `index`, `web`, `tus` and so on. */
export function importRelease(commit, entry = 'index') {
  return import(pathToFileURL(join(releaseFolder(commit), 'dist', 'bundle', `${entry}.js`)).href);
}
