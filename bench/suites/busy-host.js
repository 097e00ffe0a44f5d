// How far the figures of the streams suite move when every core also runs a process that never
// waits. Quiet and busy rounds take turns.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { median, table, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate } from '../support/run.js';
import { prepareJobs, runJob } from '../support/stream-jobs.js';

const SIZE = scaled(512 * MiB, 16 * MiB);
const ROUNDS = scaled(3, 1);
const CONTENDERS = [
  ['sealpack', 'sealpack', {}],
  ['bare createCipheriv', 'bare', {}],
  ['AWS SDK, unsigned, 256 KiB frames', 'aws', { frameLength: 256 * 1024 }],
];
// It also ends if this process is gone.
const SPIN = `while (process.ppid === ${process.pid});`;

async function beside(count, work) {
  const others = Array.from({ length: count }, () => spawn(process.execPath, ['-e', SPIN]));
  const exits = others.map((other) => once(other, 'exit'));
  try {
    return await work();
  } finally {
    for (const other of others) other.kill();
    await Promise.all(exits);
  }
}

export async function run(folder) {
  const jobs = await prepareJobs(CONTENDERS, folder, SIZE);
  const hosts = await alternate(ROUNDS, [0, availableParallelism()], (count) =>
    beside(count, async () => {
      const rates = [];
      for (const job of jobs) rates.push((await runJob(job, SIZE)).rate);
      return rates;
    }),
  );

  const rates = (rounds, index) =>
    [0, 1].map((way) => median(rounds.map((round) => round[2 * index + way])));
  const ratios = (rounds, index) =>
    rates(rounds, index).map((rate, way) => `${(rates(rounds, 0)[way] / rate).toFixed(2)}×`);
  const row = (name, figures) => [name, ...hosts.map((rounds) => figures(rounds).join(' / '))];
  return [
    table(
      ['', 'quiet', 'busy'],
      CONTENDERS.map(([name], index) =>
        index === 0
          ? row('sealpack, MiB/s', (rounds) => rates(rounds, 0).map(whole))
          : row(`against ${name}`, (rounds) => ratios(rounds, index)),
      ),
    ),
  ];
}
