import { writeFile } from 'node:fs/promises';
import { chart } from '../support/chart.js';
import { atLeast, atMost, median, spread, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { isQuick, scaled } from '../support/mode.js';
import { alternate, pathOf } from '../support/run.js';
import { prepareJobs, runJob } from '../support/stream-jobs.js';

const SIZE = scaled(GiB, 64 * MiB);
const ROUNDS = scaled(5, 1);
const DIRECTIONS = ['encrypt', 'decrypt'];

const CONTENDERS = [
  ['PassThrough, no cipher', 'none', {}],
  ['bare createCipheriv', 'bare', {}],
  ['minimal 16 KiB chunks', 'chunked', {}],
  ['sealpack', 'sealpack', {}],
  ['sealpack, signed', 'sealpack', { signed: true }],
  ['AWS SDK, defaults (signed)', 'aws', { signed: true }],
  ['AWS SDK, signed, 256 KiB frames', 'aws', { signed: true, frameLength: 256 * 1024 }],
  ['AWS SDK, unsigned, 64 KiB frames', 'aws', { frameLength: 64 * 1024 }],
  ['AWS SDK, unsigned, 256 KiB frames', 'aws', { frameLength: 256 * 1024 }],
  ['age-encryption', 'age', {}],
  ['openpgp, GCM, 256 KiB chunks', 'openpgp', {}],
  ['openpgp, GCM, 1 MiB chunks', 'openpgp', { aeadChunkSizeByte: 14 }],
];

export async function run(folder) {
  const jobs = await prepareJobs(CONTENDERS, folder, SIZE);
  const withDefaults = await race(jobs, undefined);
  const withLarge = await race(jobs, MiB);
  const title = 'MiB/s between default fs streams: encrypt (dark) and decrypt (light)';
  if (!isQuick) await writeFile(pathOf('../docs/performance.svg'), chart(title, withDefaults));
  return report(withDefaults, withLarge);
}

/** A row for each contender, between `fs` streams with this `highWaterMark`. */
async function race(jobs, highWaterMark) {
  const runs = await alternate(ROUNDS, jobs, async (job) => {
    const result = await runJob(job, SIZE, highWaterMark);
    return { ...result, cost: (result.processor * GiB) / SIZE };
  });
  return CONTENDERS.map(([name, library], index) => {
    const of = (figure) =>
      DIRECTIONS.map((_, way) => runs[2 * index + way].map((one) => one[figure]));
    return {
      name,
      isOurs: library === 'sealpack',
      spreads: of('rate').map(spread),
      rates: of('rate').map(median),
      costs: of('cost').map(median),
      rss: of('rss').map(median),
      delays: of('delay').map(median),
    };
  });
}

const over = (row, base, figure = 'rates') =>
  row[figure].map((value, way) => value / base[figure][way]);

function overFastestPeer([, , , ours, , ...peers]) {
  const rates = DIRECTIONS.map((_, way) => Math.max(...peers.map((peer) => peer.rates[way])));
  return over(ours, { rates });
}

function report(rows, withLarge) {
  const [, bare, minimal, ours, signed, awsDefaults] = rows;
  const pair = (values, digits) => values.map((value) => value.toFixed(digits)).join(' / ');
  const worst = (figure) =>
    DIRECTIONS.map((_, way) => Math.max(ours[figure][way], signed[figure][way]));
  return [
    table(
      [
        '',
        'encrypt, MiB/s',
        'decrypt, MiB/s',
        'with 1 MiB buffers',
        'processor s/GiB',
        'peak RSS, MiB',
        'p99 delay, ms',
      ],
      rows.map(({ name, spreads, costs, rss, delays }, index) => [
        name,
        ...spreads,
        withLarge[index].rates.map(whole).join(' / '),
        pair(costs, 2),
        pair(rss, 0),
        pair(delays, 1),
      ]),
    ),
    targets([
      atLeast('sealpack against bare `createCipheriv`', 0.9, over(ours, bare)),
      atMost('processor time', 1, over(ours, minimal, 'costs'), '× that of minimal chunks'),
      atLeast('sealpack against the fastest peer', 2.5, overFastestPeer(rows)),
      atLeast('the same with 1 MiB buffers', 2.5, overFastestPeer(withLarge)),
      atLeast("signed, against the AWS SDK's defaults", 4, over(signed, awsDefaults)),
      atMost('peak RSS, signed or not', 110, worst('rss'), 'MiB'),
      atMost('p99 event-loop delay, signed or not', 10, worst('delays'), 'ms'),
    ]),
  ];
}
