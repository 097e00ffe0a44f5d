// Packages of 1 KiB for an RSA-3072 key that is loaded once.
import { atLeast, of, ratio, spread, table, targets } from '../support/figures.js';
import { scaled } from '../support/mode.js';
import { alternate, child } from '../support/run.js';

const LIBRARIES = { sealpack: 'sealpack', aws: 'AWS SDK, unsigned' };

export async function run() {
  const jobs = [];
  for (const inFlight of [1, 8]) {
    for (const library of Object.keys(LIBRARIES)) {
      const keys = await (await import(`../contenders/${library}.js`)).makeKeys();
      jobs.push({ library, keys, inFlight, seconds: 0.6 });
    }
  }
  const runs = await alternate(scaled(5, 1), jobs, (job) => child('small', job));
  return [
    table(
      ['packages a second', 'in flight', 'encrypt', 'decrypt'],
      jobs.map(({ library, inFlight }, index) => [
        LIBRARIES[library],
        inFlight,
        ...[0, 1].map((way) => spread(of(runs[index], way))),
      ]),
    ),
    targets([
      atLeast('decrypting one at a time, against the AWS SDK', 1, [ratio(runs[0], runs[1], 1)]),
    ]),
  ];
}
