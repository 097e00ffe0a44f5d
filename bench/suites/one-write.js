import { makeKeys } from '../contenders/sealpack.js';
import { atMost, median, targets } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, child } from '../support/run.js';

export async function run() {
  const keys = await makeKeys();
  const rows = [];
  for (const signed of [false, true]) {
    const runs = await alternate(scaled(5, 1), ['encryptWrite', 'decryptWrite'], (way) =>
      child('memory', { way, keys, signed, size: 256 * MiB }),
    );
    const delays = runs.map((results) => median(results.map(({ delay }) => delay)));
    rows.push(atMost(`p99 event-loop delay, ${signed ? 'signed' : 'unsigned'}`, 10, delays, 'ms'));
  }
  return [targets(rows)];
}
