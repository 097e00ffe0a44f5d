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
import { atLeast, median, of, ratio, spread, table, targets, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, warm } from '../support/run.js';

const STREAM_SIZE = scaled(128, 16) * MiB;
const FILE_SIZE = scaled(512, 32) * MiB;
const ROUNDS = scaled(5, 1);
const DIRECTIONS = ['encrypt', 'decrypt'];
const CONTENDERS = [
  ['sealpack', 'sealpack', {}],
  ['sealpack, signed', 'sealpack', { signed: true }],
  ['OpenPGP.js', 'openpgp', {}],
  // It is much slower, and has no target.
  ['age-encryption', 'age', {}, STREAM_SIZE / 8],
];

async function measureStreams({ call, version, profile }) {
  await call('makeFile', STREAM_SIZE);
  for (const contender of CONTENDERS) await call('prepare', ...contender);
  const streams = await alternate(ROUNDS, CONTENDERS, async ([label]) => {
    await warm(profile);
    const { encrypt, decrypt } = await call('stream', label);
    const hold = Math.max(encrypt.hold, decrypt.hold);
    return { encrypt: encrypt.speed, decrypt: decrypt.speed, hold };
  });
  return { version, streams };
}

async function measureFiles({ call, pid }) {
  await call('makeFile', FILE_SIZE);
  return growthDuring(pid, () => call('files', { signed: true }));
}

export async function run(folder) {
  const [rows, notes, verdicts] = [[], [], []];
  for (const name of BROWSER_NAMES) {
    if (!findBrowser(name)) {
      notes.push(`${name} is not installed, and was not measured.`);
      continue;
    }
    const profile = join(folder, name);
    const inNewBrowser = (work) =>
      withPage(name, profile, work).finally(() => rm(profile, { recursive: true }));
    const { version, streams } = await inNewBrowser(measureStreams);
    const { growth } = await inNewBrowser(measureFiles);
    for (const [index, rounds] of streams.entries()) {
      const speeds = DIRECTIONS.map((way) => spread(of(rounds, way)));
      const hold = whole(median(of(rounds, 'hold')));
      rows.push([`${name} ${version}`, CONTENDERS[index][0], ...speeds, hold]);
    }
    const size = whole(FILE_SIZE / MiB);
    notes.push(`Sealing and opening a file of ${size} MiB, ${name} grew by ${whole(growth)} MiB.`);
    if (name !== 'Chromium') continue;
    const ratios = DIRECTIONS.map((way) => ratio(streams[0], streams[2], way));
    verdicts.push(atLeast('Chromium, against OpenPGP.js', 1.25, ratios));
  }
  const head = ['', '', 'encrypt, MiB/s', 'decrypt, MiB/s', 'longest hold, ms'];
  return [table(head, rows), notes.join(' '), targets(verdicts)];
}
