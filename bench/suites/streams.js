// The Transforms beside the peers, each with the frame size that suits it best, and beside a release.
import { writeFile } from 'node:fs/promises';
import { chart } from '../support/chart.js';
import { atLeast, atMost, median, of, ratio, spread, table, targets } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { isQuick, scaled } from '../support/mode.js';
import { RELEASE } from '../support/release.js';
import { pathOf } from '../support/run.js';
import { enter, race } from '../support/stream-jobs.js';

const SIZE = scaled(1024, 128) * MiB;
const ROUNDS = scaled(7, 1);
/** For those that no target is a ratio to. */
const FEW_ROUNDS = scaled(3, 1);
const frameLength = 256 * 1024;

const RIVALS = {
  ours: { name: 'sealpack', library: 'sealpack' },
  release: { library: 'sealpack', release: RELEASE },
  aws: { name: 'AWS SDK, 256 KiB frames', library: 'aws', frameLength },
  openpgp: { name: 'OpenPGP.js, GCM, 1 MiB chunks', library: 'openpgp', aeadChunkSizeByte: 14 },
  signed: { name: 'sealpack, signed', library: 'sealpack', signed: true },
  signedRelease: { library: 'sealpack', signed: true, release: RELEASE },
  signedAws: { name: 'AWS SDK, signed, 256 KiB frames', library: 'aws', signed: true, frameLength },
};
const OTHERS = {
  age: { name: 'age-encryption', library: 'age' },
  none: { name: 'PassThrough, no cipher', library: 'none' },
};

export async function run(folder) {
  const entries = await enter({ ...RIVALS, ...OTHERS }, folder, SIZE);
  const among = (group) => entries.filter(({ id }) => id in group);
  const results = {
    ...(await race(among(RIVALS), ROUNDS)),
    ...(await race(among(OTHERS), FEW_ROUNDS)),
  };
  const medians = (id, figure) => results[id].map((rounds) => median(of(rounds, figure)));
  const pair = (id, figure, digits) =>
    medians(id, figure)
      .map((value) => value.toFixed(digits))
      .join(' / ');
  const over = (id, base, figure = 'rate') =>
    results[id].map((rounds, way) => ratio(rounds, results[base][way], figure));
  const overFastest = [0, 1].map((way) =>
    Math.min(...['aws', 'openpgp'].map((peer) => over('ours', peer)[way])),
  );

  const shown = Object.entries({ ...RIVALS, ...OTHERS }).filter(([, { name }]) => name);
  if (!isQuick) {
    const bars = shown.map(([id, { name, library }]) => ({
      name,
      isOurs: library === 'sealpack',
      rates: medians(id, 'rate'),
    }));
    const title = 'MiB/s between default fs streams: encrypt (dark) and decrypt (light)';
    await writeFile(pathOf('../docs/performance.svg'), chart(title, bars));
  }
  const busy = "the event loop's busy time";
  return [
    table(
      ['', 'encrypt, MiB/s', 'decrypt, MiB/s', 'event loop, s/GiB', 'processor, s/GiB', 'RSS, MiB'],
      shown.map(([id, { name }]) => [
        name,
        ...results[id].map((rounds) => spread(of(rounds, 'rate'))),
        pair(id, 'loop', 1),
        pair(id, 'processor', 1),
        pair(id, 'rss', 0),
      ]),
    ),
    targets([
      atLeast(`speed against ${RELEASE}`, 1.25, over('ours', 'release')),
      atLeast('the same, signed', 1.5, over('signed', 'signedRelease')),
      atMost(`${busy} against ${RELEASE}`, 0.6, over('ours', 'release', 'loop'), '×'),
      atMost('the same, signed', 0.6, over('signed', 'signedRelease', 'loop'), '×'),
      atLeast('speed against the fastest peer', 1.7, overFastest),
      atLeast('the same, signed to signed', 2, over('signed', 'signedAws')),
    ]),
  ];
}
