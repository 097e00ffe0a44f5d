// The peak RSS of a process that takes a large ZIP through `readZip` and reads it back, and of one
// that extracts a small ZIP of very deep paths, and then replaces that folder.
import { spawn } from 'node:child_process';
import { mkdir, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createZip } from '../../dist/bundle/zip.js';
import { atMost, targets } from '../support/figures.js';
import { GiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { pathOf } from '../support/run.js';

const SIZE = scaled(10, 0.5) * GiB;
const [PATHS, DEPTH] = [scaled(410, 40), 240];

export async function run(folder) {
  async function peakOf(zip, job) {
    const args = [pathOf('children/install.js'), JSON.stringify({ ...job, folder })];
    const child = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'inherit'] });
    const [{ rss }] = await Promise.all([json(child.stdout), pipeline(zip, child.stdin)]);
    return rss;
  }

  const source = join(folder, 'source');
  await mkdir(source);
  await writeFile(join(source, 'large'), '');
  await truncate(join(source, 'large'), SIZE);
  const large = await peakOf(await createZip(source, { compress: false }), { size: SIZE });

  const below = `${'d'.repeat(14)}/`.repeat(DEPTH - 1);
  const paths = Array.from({ length: PATHS }, (_, index) => [`${index}/${below}file`, '']);
  const deep = await peakOf(
    await createZip(undefined, { extraFiles: Object.fromEntries(paths) }),
    {},
  );
  return [
    targets([
      atMost(`${SIZE / GiB} GiB through readZip`, 200, [large], 'MiB'),
      atMost(`extracting ${PATHS} paths, each ${DEPTH} folders deep`, 200, [deep], 'MiB'),
    ]),
  ];
}
