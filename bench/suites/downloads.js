// A folder into a download: `createZip` against `archiver`, each into the same EncryptStream and on
// to the null device, with zlib's default level. First each one's package is opened and checked.
//
// The tree is the first files of this repository's node_modules, and the text is those files in one.
// The noise does not compress, so both are told to store it. The large folder is sparse.
import { appendFileSync, copyFileSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { rm, truncate, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { generateKeyPair } from '../../dist/bundle/index.js';
import { openArchive } from '../../dist/bundle/zip.js';
import { atLeast, atMost, median, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, child, exec, pathOf, warm, writeSample } from '../support/run.js';

const TREE_FILES = scaled(3000, 500);
const NOISE_SIZE = scaled(256 * MiB, 32 * MiB);
const LARGE_SIZE = scaled(10 * GiB, 320 * MiB);
const ROUNDS = scaled(3, 1);
const MAKERS = ['archiver', 'createZip'];

export async function run(root) {
  const { publicKey: to, privateKey: key } = await generateKeyPair('x25519');
  const place = (...names) => join(root, ...names);
  for (const name of ['text', 'noise', 'large']) mkdirSync(place(name));
  const textSize = copySamples(place('tree'), place('text', 'all.txt'));
  await writeSample(place('noise', 'noise.bin'), NOISE_SIZE);

  async function race(name, compress) {
    const job = { folder: place(name), compress, to };
    for (const maker of MAKERS) {
      await child('download', { ...job, maker, output: place('sealed') });
      const archive = await openArchive(place('sealed'), { key });
      await archive.extract(place('copy'));
      await archive.close();
      await exec('diff', ['-r', job.folder, place('copy')]);
      await rm(place('copy'), { recursive: true });
    }
    const results = await alternate(ROUNDS, MAKERS, async (maker) => {
      await warm(job.folder);
      return child('download', { ...job, maker, output: devNull });
    });
    return results.map((rounds) => ({
      seconds: median(rounds.map(({ seconds }) => seconds)),
      written: rounds[0].written,
    }));
  }
  const races = [await race('tree', true), await race('text', true), await race('noise', false)];

  // By its name, the first file is stored. The second is deflated.
  const stored = LARGE_SIZE * 0.8;
  for (const [name, size] of [
    ['video.mp4', stored],
    ['disk.img', LARGE_SIZE - stored],
  ]) {
    await writeFile(place('large', name), '');
    await truncate(place('large', name), size);
  }
  const job = { maker: 'createZip', folder: place('large'), compress: true, to, output: devNull };
  const large = await child('download', job);
  if (large.written < stored) throw new Error('createZip gave too little output.');

  const inMiB = (bytes) => `${whole(bytes / MiB)} MiB`;
  const cell = ({ seconds, written }) =>
    `${seconds.toFixed(2)} s, ${(written / MiB).toFixed(1)} MiB`;
  return [
    table(
      [
        'time, and size of the package',
        `${whole(TREE_FILES)} files`,
        `${inMiB(textSize)} of text`,
        `${inMiB(NOISE_SIZE)}, stored`,
      ],
      MAKERS.map((maker, index) => [maker, ...races.map((both) => cell(both[index]))]),
    ),
    targets([
      atLeast(
        'createZip against archiver, files / text / stored',
        1,
        races.map(([theirs, ours]) => theirs.seconds / ours.seconds),
      ),
      atMost(`memory for ${inMiB(LARGE_SIZE)} through createZip`, 200, [large.rss], 'MiB'),
    ]),
  ];
}

/** Copies source files to `tree`, and joins them in the file `text`. Gives its size. */
function copySamples(tree, text) {
  const modules = pathOf('../node_modules');
  // Not .cache, where Wine keeps a link to the root of the file system.
  const files = readdirSync(modules)
    .filter((name) => !name.startsWith('.'))
    .flatMap((name) => readdirSync(join(modules, name), { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile() && /\.(js|json|md|ts)$/.test(entry.name))
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
  let size = 0;
  for (const file of files.slice(0, TREE_FILES)) {
    const copy = join(tree, relative(modules, file));
    mkdirSync(dirname(copy), { recursive: true });
    copyFileSync(file, copy);
    const bytes = readFileSync(file);
    appendFileSync(text, bytes);
    size += bytes.length;
  }
  return size;
}
