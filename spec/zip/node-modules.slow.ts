import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect } from 'chai';
import { exec } from '../support/cli.ts';
import { expectSuccess, useCommand } from '../support/command.ts';
import { ROOT } from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';

const MODULES = realpathSync(join(ROOT, 'node_modules'));

/** Each entry's kind, permission bits and content, by path. */
function describeTree(root, prefix = '', found = new Map()) {
  for (const name of readdirSync(join(root, prefix))) {
    const [path, place] = [prefix + name, join(root, prefix, name)];
    const stats = lstatSync(place);
    const content = stats.isSymbolicLink()
      ? readlinkSync(place)
      : stats.isFile() && createHash('sha256').update(readFileSync(place)).digest('hex');
    found.set(path, `${(stats.mode & 0o170777).toString(8)} ${content}`);
    if (stats.isDirectory()) describeTree(root, `${path}/`, found);
  }
  return found;
}

describe("this project's own node_modules", () => {
  needsUnix();
  const { path, sh } = useCommand();

  it('comes back identical through a pipe, and its programs run', async function () {
    this.timeout(600_000);
    const line =
      'umask 0; set -o pipefail; ' +
      'sealpack encrypt "$MODULES" --to other.pub --links keep --no-compress --exclude /.cache | ' +
      'sealpack extract -o node_modules --key other.key --links keep --modes keep';
    expect(await sh(line, { env: { MODULES } })).to.include({ status: 0 });

    const [before, after] = [describeTree(MODULES), describeTree(path('node_modules'))];
    const paths = [...new Set([...before.keys(), ...after.keys()])];
    const changed = paths.filter((one) => before.get(one) !== after.get(one));
    expect(changed.filter((one) => !one.startsWith('.cache'))).to.eql([]);
    expect(after.get('.bin/tsc')).to.match(/^120\d+ \.\.\/typescript/);

    const env = { PATH: dirname(process.execPath) + delimiter + process.env.PATH };
    for (const program of ['tsc', 'esbuild', 'mocha']) {
      const result = await exec(path('node_modules/.bin', program), ['--version'], {
        cwd: path(),
        env,
      });
      expect(expectSuccess(result).stdout).to.match(/\d+\.\d+\.\d+/);
    }
  });
});
