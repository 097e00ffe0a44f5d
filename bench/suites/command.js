// The command beside `age`, with X25519 keys, on a file that does not compress and is in the page
// cache. Each figure is a whole process, start-up included, and the contenders take turns. A pipe is
// fed by `cat`, whose processor time is counted too. Output to a disk is synced before the clock stops.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { atLeast, median, ratio, spread, table, targets } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, exec, expectDigest, pathOf, warm, writeSample } from '../support/run.js';

const SIZE = scaled(2 * GiB, 256 * MiB);

/** Lines for bash, in which "$@" is the command. */
const ROUTES = {
  'file to null': { rounds: scaled(7, 1), line: '"$@" -o /dev/null "$IN"' },
  'pipe to null': { rounds: scaled(2, 1), line: 'cat "$IN" | "$@" > /dev/null' },
  'file to disk': { rounds: scaled(2, 1), line: '"$@" -o output "$IN" && sync output' },
};

/** A build may not know its own version. Then AGE_VERSION says it. */
const versionOf = (printed) => /\d+(\.\d+)+/.exec(printed)?.[0] ?? process.env.AGE_VERSION ?? '';

export async function run(cwd) {
  const sealpack = [process.execPath, pathOf('../dist/bundle/cli.cjs')];
  const call = ([command, ...args]) => exec(command, args, { cwd });
  const version = await call(['age', '--version']).catch(() => {
    throw new Error('This needs the age command. On Debian: apt-get install age');
  });
  await call(['age-keygen', '-o', 'age.key']);
  const recipient = (await call(['age-keygen', '-y', 'age.key'])).stdout.trim();
  await call([...sealpack, 'keygen', '--type', 'x25519', '-o', 'receiver']);
  const digest = await writeSample(join(cwd, 'plain'), SIZE);

  const encrypt = [...sealpack, 'encrypt', '--to', 'receiver.pub'];
  const decrypt = [...sealpack, 'decrypt', '--key', 'receiver.key'];
  const contenders = [
    [`age ${versionOf(version.stdout)}`, ['age', '-r', recipient], ['age', '-d', '-i', 'age.key']],
    ['sealpack', encrypt, decrypt],
  ];

  async function time(line, [command, input]) {
    const script = `set -o pipefail; TIMEFORMAT='%R %U %S'; time { ${line}; }`;
    const env = { ...process.env, IN: input, LC_ALL: 'C' };
    await warm(join(cwd, input));
    const { stderr } = await exec('bash', ['-c', script, 'bash', ...command], { cwd, env });
    const [seconds, user, system] = stderr.trim().split('\n').at(-1).split(' ').map(Number);
    return { rate: SIZE / MiB / seconds, processor: (user + system) / (SIZE / GiB) };
  }

  // Sealed from a pipe and opened from a file, so that both ways of reading are checked.
  const jobs = [];
  for (const [index, [name, seal, open]] of contenders.entries()) {
    await time(`cat "$IN" | "$@" > sealed-${index} && sync sealed-${index}`, [seal, 'plain']);
    await call([...open, '-o', 'output', `sealed-${index}`]);
    await expectDigest(join(cwd, 'output'), digest, name);
    await rm(join(cwd, 'output'));
    jobs.push([seal, 'plain'], [open, `sealed-${index}`]);
  }

  const results = {};
  for (const [route, { rounds, line }] of Object.entries(ROUTES)) {
    results[route] = await alternate(rounds, jobs, async (job) => {
      const result = await time(line, job);
      await rm(join(cwd, 'output'), { force: true });
      return result;
    });
  }

  /** A contender's figures for encrypting, and for decrypting. */
  const pair = (route, index, figure) =>
    results[route].slice(2 * index, 2 * index + 2).map((runs) => runs.map((run) => run[figure]));
  const rows = Object.keys(ROUTES).flatMap((route) =>
    contenders.map(([name], index) => [
      route,
      name,
      ...pair(route, index, 'rate').map(spread),
      pair(route, index, 'processor')
        .map((seconds) => median(seconds).toFixed(2))
        .join(' / '),
    ]),
  );
  const [encrypting, decrypting] = [0, 1].map((way) =>
    ratio(results['file to null'][2 + way], results['file to null'][way], 'rate'),
  );
  return [
    table(['route', 'command', 'encrypt, MiB/s', 'decrypt, MiB/s', 'processor s/GiB'], rows),
    targets([
      atLeast('Encrypting a file to the null device, against `age`', 1, [encrypting]),
      atLeast('Decrypting a file to the null device, against `age`', 1.5, [decrypting]),
    ]),
  ];
}
