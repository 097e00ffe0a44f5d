// Whole processes that do next to nothing, in units of an empty Node process.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { atMost, median, spread, table, targets } from '../support/figures.js';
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
  const times = await alternate(scaled(41, 9), processes, ([, args]) => {
    const start = performance.now();
    node(args);
    return performance.now() - start;
  });
  if (readFileSync(join(folder, 'opened'), 'utf8') !== 'tiny') throw new Error('Wrong output.');

  const [, imported, ...commands] = times.map((ms) => median(ms) / median(times[0]));
  return [
    table(
      ['', 'milliseconds'],
      processes.map(([name], index) => [name, spread(times[index])]),
    ),
    targets([
      atMost("`import 'sealpack'`", 3.5, [imported], 'empty processes'),
      atMost('the command on a tiny file', 3.5, commands, 'empty processes'),
    ]),
  ];
}
