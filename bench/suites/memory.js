// The peak RSS of a process that handles one signed package.
import { spawn } from 'node:child_process';
import { truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { makeKeys } from '../contenders/sealpack.js';
import { atMost, table, targets, whole } from '../support/figures.js';
import { GiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { pathOf } from '../support/run.js';

const SIZE = scaled(10, 0.5) * GiB;

export async function run(folder) {
  const job = { keys: await makeKeys(), size: SIZE, from: join(folder, 'sparse') };
  await writeFile(job.from, '');
  await truncate(job.from, SIZE);
  const start = (way, stdin = 'ignore') =>
    spawn(process.execPath, [pathOf('children/memory.js'), JSON.stringify({ ...job, way })], {
      stdio: [stdin, 'pipe', 'pipe'],
    });
  const peakOf = async ({ stderr }) => (await json(stderr)).rss;

  const sealer = start('encrypt');
  const opener = start('decrypt', sealer.stdout);
  sealer.stdout.destroy();
  const streams = await Promise.all([sealer, opener].map(peakOf));
  const others = [await peakOf(start('encryptFile')), await peakOf(start('none'))];
  return [
    table(
      ['', '`EncryptStream`', '`DecryptStream`', '`encryptFile`', '`PassThrough` alone'],
      [[`peak RSS for ${SIZE / GiB} GiB, MiB`, ...[...streams, ...others].map(whole)]],
    ),
    targets([atMost(`one stream of ${SIZE / GiB} GiB`, 160, streams, 'MiB')]),
  ];
}
