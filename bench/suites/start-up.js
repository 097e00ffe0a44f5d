// Whole processes that do next to nothing.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { spread, table } from '../support/figures.js';
import { scaled } from '../support/mode.js';
import { alternate, pathOf } from '../support/run.js';

export async function run(folder) {
  const node = (args) => execFileSync(process.execPath, args, { cwd: folder, stdio: 'pipe' });
  const command = (line) => [pathOf('../dist/bundle/cli.cjs'), ...line.split(' ')];
  const entry = pathToFileURL(pathOf('../dist/bundle/index.js'));
  writeFileSync(join(folder, 'empty.js'), '');
  writeFileSync(join(folder, 'import.mjs'), `import '${entry}';`);
  writeFileSync(join(folder, 'tiny'), 'tiny');
  node(command('keygen -o k --type x25519'));

  const processes = [
    ['an empty Node process', ['empty.js']],
    ["`import 'sealpack'`", ['import.mjs']],
    ['`sealpack encrypt`', command('encrypt tiny -o sealed --to k.pub')],
    ['`sealpack decrypt`', command('decrypt sealed -o opened --key k.key')],
  ];
  const times = await alternate(scaled(15, 5), processes, ([, args]) => {
    const start = performance.now();
    node(args);
    return performance.now() - start;
  });
  if (readFileSync(join(folder, 'opened'), 'utf8') !== 'tiny') throw new Error('Wrong output.');

  const names = processes.map(([name]) => name);
  return [table(['', ...names], [['milliseconds', ...times.map(spread)]])];
}
