// Sealing and extracting a folder with the command, against `zip -r - . | age` and against `age -d`
// followed by `unzip`. All write to disk, and the time includes a sync: sealpack does its own.
//
// The tree is the first files of this repository's node_modules. The large file is noise with
// the name of a ZIP, so that zip stores it, as sealpack does, and loses no time on deflating it.
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { atLeast, median, table, targets, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, exec, pathOf, warm, writeSample } from '../support/run.js';

const TREE_FILES = scaled(10_000, 1000);
const FILE_SIZE = scaled(512, 64) * MiB;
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
      atLeast(`extracting ${aTree}, against age and unzip`, 0.8, [
        tree[0].extract / tree[1].extract,
      ]),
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

/** Copies files, in the order of their paths, until there are enough. Gives their number. */
function copyTree(tree) {
  let count = 0;
  function copy(from, to) {
    mkdirSync(to);
    for (const entry of readdirSync(from, { withFileTypes: true })) {
      if (count === TREE_FILES) return;
      const paths = [join(from, entry.name), join(to, entry.name)];
      if (entry.isDirectory() && entry.name !== '.cache') copy(...paths);
      if (!entry.isFile()) continue;
      copyFileSync(...paths);
      count++;
    }
  }
  copy(pathOf('../node_modules'), tree);
  return count;
}
