// The streams beside a release that had no workers, where there is no core to spare: while each core
// also runs a process that never waits, and on one core, which needs Linux's `taskset`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { atLeast, ratio, targets } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { RELEASE } from '../support/release.js';
import { enter, race } from '../support/stream-jobs.js';

const SIZE = scaled(256, 64) * MiB;
const ROUNDS = scaled(7, 1);
const CONTENDERS = {
  ours: { library: 'sealpack' },
  release: { library: 'sealpack', release: RELEASE },
};
// It also ends if this process is gone.
const SPIN = `while (process.ppid === ${process.pid});`;

async function whileBusy(work) {
  const length = availableParallelism();
  const others = Array.from({ length }, () => spawn(process.execPath, ['-e', SPIN]));
  const exits = others.map((other) => once(other, 'exit'));
  try {
    return await work();
  } finally {
    for (const other of others) other.kill();
    await Promise.all(exits);
  }
}

export async function run(folder) {
  const entries = await enter(CONTENDERS, folder, SIZE);
  const row = (what, { ours, release }) =>
    atLeast(
      `${what}, against ${RELEASE}`,
      0.95,
      ours.map((rounds, way) => ratio(rounds, release[way], 'rate')),
    );
  const rows = [row('with every core busy', await whileBusy(() => race(entries, ROUNDS)))];
  if (process.platform === 'linux') {
    rows.push(row('on one core', await race(entries, ROUNDS, ['taskset', '-c', '0'])));
  }
  return [targets(rows)];
}
