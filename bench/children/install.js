// Reads a ZIP from stdin. With `size`, reads its one file back; without, extracts and replaces it.
import { equal } from 'node:assert/strict';
import { join } from 'node:path';
import { readZip } from '../../dist/bundle/zip.js';
import { peakRss } from '../support/measure.js';

const { folder, size } = JSON.parse(process.argv[2]);
const zip = await readZip(process.stdin, { tmpdir: folder });
if (size) {
  let length = 0;
  for await (const piece of zip.createReadStream('large')) length += piece.length;
  equal(length, size);
} else {
  await zip.extract(join(folder, 'out'));
  await zip.extract(join(folder, 'out'), { replace: true, filter: () => false });
}
await zip.close();
console.log(JSON.stringify({ rss: peakRss() }));
