import { rm } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { atLeast, median, spread, table, targets } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { alternate, exec, expectDigest, pathOf, writeSample } from '../support/run.js';

const SIZE = 2 * GiB;
const ROUNDS = { null: 11, disk: 5 };

export async function run(cwd) {
  const sealpack = [process.execPath, pathOf('../dist/bundle/cli.js')];
  const call = ([command, ...args]) => exec(command, args, { cwd });
  const version = await call(['age', '--version']).catch(() => {
    throw new Error('This needs the age command. On Debian: apt-get install age');
  });
  await call(['age-keygen', '-o', 'age.key']);
  const recipient = (await call(['age-keygen', '-y', 'age.key'])).stdout.trim();
  await call([...sealpack, 'keygen', '--type', 'x25519', '-o', 'receiver']);
  await call([...sealpack, 'keygen', '--type', 'ed25519', '-o', 'sender']);
  const digest = await writeSample(join(cwd, 'plain'), SIZE);

  const encrypt = [...sealpack, 'encrypt', '--to', 'receiver.pub'];
  const decrypt = [...sealpack, 'decrypt', '--key', 'receiver.key'];
  const contenders = [
    [`age ${version.stdout.trim()}`, ['age', '-r', recipient], ['age', '-d', '-i', 'age.key']],
    ['sealpack', encrypt, decrypt],
    [
      'sealpack, signed',
      [...encrypt, '--sign-with', 'sender.key'],
      [...decrypt, '--signed-by', 'sender.pub'],
    ],
  ];

  const jobs = [];
  for (const [index, [name, seal, open]] of contenders.entries()) {
    await call([...seal, '-o', `sealed-${index}`, 'plain']);
    await call([...open, '-o', 'output', `sealed-${index}`]);
    await expectDigest(join(cwd, 'output'), digest, name);
    await rm(join(cwd, 'output'));
    jobs.push([seal, 'plain'], [open, `sealed-${index}`]);
  }

  const ratesTo = (output, rounds) =>
    alternate(rounds, jobs, async ([command, input]) => {
      await call(['sync']);
      const start = performance.now();
      await call([...command, '-o', output, input]);
      // sealpack has synced already; age has not.
      if (output !== devNull) await call(['sync', output]);
      const rate = SIZE / MiB / ((performance.now() - start) / 1000);
      await rm(join(cwd, 'output'), { force: true });
      return rate;
    });
  const toNull = await ratesTo(devNull, ROUNDS.null);
  const toDisk = await ratesTo('output', ROUNDS.disk);

  const pair = (rates, index) => rates.slice(2 * index, 2 * index + 2);
  const overAge = (rates) => pair(rates, 1).map((ours, way) => median(ours) / median(rates[way]));
  return [
    table(
      ['MiB/s', 'encrypt to null', 'decrypt to null', 'encrypt to disk', 'decrypt to disk'],
      contenders.map(([name], index) => [
        name,
        ...[...pair(toNull, index), ...pair(toDisk, index)].map(spread),
      ]),
    ),
    targets([atLeast('sealpack against `age`, to the null device', 1, overAge(toNull))]),
  ];
}
