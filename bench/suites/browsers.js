// Each browser runs headless, with its profile on disk, and the plaintext is a file in the origin's
// private file system.
//
// - Speed: `file.stream()` goes through each library to a reader that discards it. The libraries
//   take turns, round after round, and a ratio is the median of those of each round. OpenPGP.js
//   uses AES-GCM in its default chunks of 256 KiB, and no peer signs.
// - Hold: the longest gap between the calls of a 1 ms interval timer, as the median of the rounds.
//   It includes any time for which the system ran something else.
// - Memory: in a new browser, `encryptFile` seals one file to another and `decryptFile` opens that.
//   Growth is the peak of the summed RSS of the browser's processes, less that sum at the start.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { BROWSER_NAMES, findBrowser } from '../../spec/support/launch-browser.js';
import { growthDuring, withPage } from '../support/browser.js';
import { atLeast, atMost, median, spread, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { warm } from '../support/run.js';

const STREAM_SIZE = scaled(256 * MiB, 16 * MiB);
const FILE_SIZE = scaled(2 * GiB, 32 * MiB);
const BYTES_SIZE = 8 * MiB;
const ROUNDS = scaled(3, 1);
const DIRECTIONS = ['encrypt', 'decrypt'];
const CONTENDERS = [
  ['reading the file, and no more', 'none', {}],
  ['minimal 16 KiB chunks', 'chunked', {}],
  ['sealpack', 'sealpack', {}],
  ['sealpack, signed', 'sealpack', { signed: true }],
  ['OpenPGP.js', 'openpgp', {}],
  // It is much slower, and has no target.
  ['age', 'age', {}, STREAM_SIZE / 8],
];

async function measureStreams({ call, version, profile }) {
  await call('makeFile', STREAM_SIZE);
  for (const contender of CONTENDERS) await call('prepare', ...contender);
  const streams = Object.fromEntries(CONTENDERS.map(([label]) => [label, []]));
  const holds = [];
  for (let round = 0; round < ROUNDS; round++) {
    for (const [label] of CONTENDERS) {
      await warm(profile);
      streams[label].push(await call('stream', label));
    }
    holds.push(await call('otherHolds', BYTES_SIZE));
  }
  return { version, streams, holds };
}

async function measureFiles({ call, pid }) {
  await call('makeFile', FILE_SIZE);
  const { growth, result } = await growthDuring(pid, () => call('files', { signed: true }));
  return { growth, files: result };
}

const speeds = (rounds, direction) => rounds.map((round) => round[direction].speed);
const holdOf = (rounds) => median(rounds.map((r) => Math.max(r.encrypt.hold, r.decrypt.hold)));

function report(name, { streams, holds, files, growth }) {
  const inPage = { ...streams, '`encryptFile` and `decryptFile`, signed, to disk': [files] };
  const otherHolds = Object.keys(holds[0]).map((call) => [call, median(holds.map((h) => h[call]))]);
  const ours = [streams.sealpack, streams['sealpack, signed'], [files]].map(holdOf);
  const ratios = DIRECTIONS.map((direction) => {
    const theirs = speeds(streams['OpenPGP.js'], direction);
    return median(speeds(streams.sealpack, direction).map((speed, i) => speed / theirs[i]));
  });
  const longest = Math.max(...ours, ...otherHolds.map(([, hold]) => hold));
  return [
    table(
      [name, 'encrypt, MiB/s', 'decrypt, MiB/s', 'longest hold, ms'],
      [
        ...Object.entries(inPage).map(([label, rounds]) => [
          label,
          ...DIRECTIONS.map((direction) => spread(speeds(rounds, direction))),
          whole(holdOf(rounds)),
        ]),
        ...otherHolds.map(([call, hold]) => [call, '', '', whole(hold)]),
      ],
    ),
    targets([
      atLeast('against OpenPGP.js, encrypt / decrypt', 1.5, ratios),
      atMost('longest hold of the page', 50, [longest], 'ms'),
      atMost(`growth, sealing and opening ${whole(FILE_SIZE / MiB)} MiB`, 250, [growth], 'MiB'),
    ]),
  ];
}

export async function run(folder) {
  const blocks = [];
  for (const name of BROWSER_NAMES) {
    if (!findBrowser(name)) {
      blocks.push(`${name} is not installed, and was not measured.`);
      continue;
    }
    const results = {};
    for (const measure of [measureStreams, measureFiles]) {
      const profile = join(folder, name);
      Object.assign(results, await withPage(name, profile, measure));
      await rm(profile, { recursive: true });
    }
    blocks.push(...report(`${name} ${results.version}`, results));
  }
  return blocks;
}
