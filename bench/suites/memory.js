import { rm, truncate, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { makeKeys } from '../contenders/sealpack.js';
import { atMost, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { child } from '../support/run.js';

const SIZES = scaled([1, 5, 10], [0.125, 0.25]);
const BASELINE = '`PassThrough`, with no sealpack';

export async function run(folder) {
  const keys = await makeKeys();
  const [plain, sealed] = [join(folder, 'plain'), join(folder, 'sealed')];
  const rows = new Map();
  for (const signed of [false, true]) {
    for (const size of SIZES.map((count) => count * GiB)) {
      const record = async (name, job) => {
        const label = signed ? `${name}, signed` : name;
        const { rss } = await child('memory', { keys, signed, size, ...job });
        rows.set(label, [...(rows.get(label) ?? []), rss]);
      };
      if (!signed) await record(BASELINE, { way: 'none' });
      await record('three streams', { way: 'chain' });
      if (!signed) await record('three streams, slow sink', { way: 'slowSink' });
      await writeFile(plain, '');
      if (!signed) {
        await truncate(plain, 64 * MiB);
        await record('`encryptFile`, in files of 64 MiB', {
          way: 'manyFiles',
          from: plain,
          to: devNull,
        });
      }
      await truncate(plain, size);
      await record('`encryptFile`', { way: 'encryptFile', from: plain, to: sealed });
      await record('`decryptFile`', { way: 'decryptFile', from: sealed, to: devNull });
      await rm(sealed);
    }
  }

  const figures = (part) => [...rows].filter(([name]) => name.includes(part)).map(([, rss]) => rss);
  const highest = (part) => [Math.max(...figures(part).flat())];
  const growth = Math.max(
    ...['streams', 'File'].flatMap(figures).map((rss) => rss.at(-1) - rss[0]),
  );
  return [
    table(
      ['peak RSS, MiB', ...SIZES.map((count) => `${count} GiB`)],
      [...rows].map(([name, rss]) => [name, ...rss.map(whole)]),
    ),
    targets([
      atMost('three streams', 110, highest('streams'), 'MiB'),
      atMost('files, with workers', 160, highest('File'), 'MiB'),
      atMost(`growth from ${SIZES[0]} to ${SIZES.at(-1)} GiB`, 16, [growth], 'MiB'),
    ]),
  ];
}
