// Sealing and extracting a folder with the command, against `zip -r - . | age` and against `age -d`
// followed by `unzip`. All write to disk, and the time includes a sync: sealpack does its own.
//
// The tree is the first files of this repository's node_modules. The large file is noise with
// the name of a ZIP, so that zip stores it, as sealpack does, and loses no time on deflating it.
// Memory and reads are those of the library, in a process of its own, on signed packages. The cost
// of ten times the entries is processor time, on files of a few bytes.
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { atLeast, atMost, median, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, child, exec, pathOf, warm, writeSample } from '../support/run.js';

const TREE_FILES = scaled(10_000, 1000);
const FILE_SIZE = scaled(5 * GiB, 64 * MiB);
const FEW_ENTRIES = scaled(5000, 500);
const ROUNDS = { tree: scaled(5, 1), file: 1 };

const CONTENDERS = [
  {
    name: 'zip and age',
    seal: '(cd "$IN" && zip -qr - .) | age -R age.pub -o sealed && sync sealed',
    extract:
      'age -d -i age.key -o out.zip sealed && unzip -q out.zip -d out && rm out.zip && sync -f out',
  },
  {
    name: 'sealpack',
    seal: '"$NODE" "$CLI" encrypt "$IN" -o sealed --to receiver.pub',
    extract: '"$NODE" "$CLI" extract sealed -o out --key receiver.key',
  },
];

export async function run(cwd) {
  const shell = (line, more) => {
    const env = { ...process.env, NODE: process.execPath, CLI: pathOf('../dist/bundle/cli.cjs') };
    return exec('bash', ['-o', 'pipefail', '-c', line], { cwd, env: { ...env, ...more } });
  };
  await shell('age --version && zip -v && unzip -v').catch(() => {
    throw new Error('This needs age, zip and unzip. On Debian: apt-get install age zip unzip');
  });
  await shell('age-keygen -o age.key && age-keygen -y age.key > age.pub');
  await shell('"$NODE" "$CLI" keygen --type x25519 -o receiver');

  const count = copyTree(join(cwd, 'tree'));
  mkdirSync(join(cwd, 'file'));
  await writeSample(join(cwd, 'file', 'large.zip'), FILE_SIZE);
  writeFileSync(join(cwd, 'file', 'manifest.json'), '{ "version": 2 }');

  const [tree, file] = [await race(shell, cwd, 'tree'), await race(shell, cwd, 'file')];
  const [ofTree, ofFile] = [await costs(cwd, 'tree'), await costs(cwd, 'file', 'manifest.json')];
  const few = await costs(cwd, tinyFiles(cwd, FEW_ENTRIES));
  const many = await costs(cwd, tinyFiles(cwd, 10 * FEW_ENTRIES));

  const speedUp = (step) => [tree, file].map(([theirs, ours]) => theirs[step] / ours[step]);
  const both = (figure) => [ofTree, ofFile].map(figure);
  const [aTree, aFile] = [`${whole(count)} files`, `${whole(FILE_SIZE / MiB)} MiB`];
  return [
    table(
      ['seconds', `seal ${aTree}`, `extract ${aTree}`, `seal ${aFile}`, `extract ${aFile}`],
      CONTENDERS.map(({ name }, index) => [
        name,
        ...[tree[index], file[index]].flatMap(({ seal, extract }) => [
          seal.toFixed(2),
          extract.toFixed(2),
        ]),
      ]),
    ),
    targets([
      atLeast('sealing against zip and age, tree / file', 0.8, speedUp('seal')),
      atLeast('extracting against age and unzip, tree / file', 0.8, speedUp('extract')),
      atMost(
        'memory to seal, tree / file',
        200,
        both(({ seal }) => seal.rss),
        'MiB',
      ),
      atMost(
        'memory to extract, tree / file',
        200,
        both(({ extract }) => extract.rss),
        'MiB',
      ),
      atMost(
        'read to extract, tree / file',
        1.1,
        both(({ extract }) => extract.fetched / extract.size),
        'packages',
      ),
      atMost(
        'read for one small entry beside the large file',
        3,
        [ofFile.read.fetched / MiB],
        'MiB',
      ),
      atMost(
        `time for ${whole(10 * FEW_ENTRIES)} entries over ${whole(FEW_ENTRIES)}, seal / extract`,
        12,
        ['seal', 'extract'].map((step) => many[step].cpu / few[step].cpu),
        'times',
      ),
    ]),
  ];
}

/** The median seconds of each contender, to seal a folder and to extract it. */
async function race(shell, cwd, folder) {
  const results = await alternate(ROUNDS[folder], CONTENDERS, async ({ seal, extract }) => {
    const env = { IN: folder };
    async function seconds(line, input) {
      await shell('sync -f .');
      await warm(join(cwd, input));
      const start = performance.now();
      await shell(line, env);
      return (performance.now() - start) / 1000;
    }
    const result = { seal: await seconds(seal, folder), extract: await seconds(extract, 'sealed') };
    await shell('diff -r "$IN" out && rm -r out sealed', env);
    return result;
  });
  return results.map((rounds) => ({
    seal: median(rounds.map(({ seal }) => seal)),
    extract: median(rounds.map(({ extract }) => extract)),
  }));
}

/** What each step costs the library. The folder is gone afterwards. */
async function costs(cwd, name, entry) {
  const job = {
    folder: join(cwd, name),
    sealed: join(cwd, 'sealed'),
    keys: join(cwd, 'receiver'),
    entry,
  };
  const seal = await child('archive', { ...job, step: 'seal' });
  await rm(job.folder, { recursive: true });
  const extract = await child('archive', { ...job, step: 'extract' });
  const read = entry && (await child('archive', { ...job, step: 'read' }));
  for (const path of [job.folder, job.sealed]) await rm(path, { recursive: true });
  return { seal, extract, read };
}

/** Copies files, in the order of their paths, until there are enough. Gives their number. */
function copyTree(tree) {
  let count = 0;
  function copy(from, to) {
    mkdirSync(to);
    for (const entry of readdirSync(from, { withFileTypes: true })) {
      if (count === TREE_FILES) return;
      const paths = [join(from, entry.name), join(to, entry.name)];
      if (entry.isDirectory()) copy(...paths);
      if (!entry.isFile()) continue;
      copyFileSync(...paths);
      count++;
    }
  }
  copy(pathOf('../node_modules'), tree);
  return count;
}

function tinyFiles(cwd, count) {
  const name = `tiny-${count}`;
  for (let index = 0; index < count; index++) {
    const folder = join(cwd, name, String(Math.floor(index / 100)));
    if (index % 100 === 0) mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `${index}.txt`), `This is file ${index}.`);
  }
  return name;
}
