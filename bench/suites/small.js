import { atLeast, median, spread, table, targets } from '../support/figures.js';
import { scaled } from '../support/mode.js';
import { alternate, child } from '../support/run.js';

const LIBRARIES = { sealpack: 'sealpack', aws: 'AWS SDK, unsigned' };

export async function run() {
  const jobs = [];
  for (const inFlight of [1, 8]) {
    for (const library of Object.keys(LIBRARIES)) {
      const keys = await (await import(`../contenders/${library}.js`)).makeKeys();
      jobs.push({ library, keys, inFlight, seconds: scaled(2, 0.5) });
    }
  }
  const runs = await alternate(scaled(5, 1), jobs, (job) => child('small', job));
  const rates = runs.map((results) => [0, 1].map((way) => results.map((pair) => pair[way])));
  const overAws = (index) =>
    rates[index].map((ours, way) => median(ours) / median(rates[index + 1][way]));
  return [
    table(
      ['packages per second', 'in flight', 'encrypt', 'decrypt'],
      jobs.map(({ library, inFlight }, index) => [
        LIBRARIES[library],
        inFlight,
        ...rates[index].map(spread),
      ]),
    ),
    targets([
      atLeast('against the AWS SDK, one at a time', 1, overAws(0)),
      atLeast('against the AWS SDK, eight at a time', 1, overAws(2)),
    ]),
  ];
}
