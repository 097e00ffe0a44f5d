import { execFileSync, spawnSync } from 'node:child_process';
import { truncateSync } from 'node:fs';
import { expect } from 'chai';
import { decryptFile, encryptFile } from 'sealpack';
import { encryptDirectory, openArchive } from 'sealpack/zip';
import { useFolder } from '../support/helpers.ts';
import { needs } from '../support/needs.ts';
import { key, namesOf, to, writeTree } from './support.ts';

const LARGE = 2 ** 32 + 1;

describe('ZIP64', function () {
  this.timeout(360_000);
  const path = useFolder();
  const run = (command, ...args) => String(execFileSync(command, args, { cwd: path() }));
  before(function () {
    needs(this, 'Python', spawnSync('python3', ['--version']).status === 0);
    needs(this, "Java's jar", spawnSync('jar', ['--version']).status === 0);
  });

  /** Seals the folder. Gives the archive, and leaves its ZIP for other tools. */
  async function sealed() {
    await encryptDirectory(path('in'), path('sealed'), { to });
    await decryptFile(path('sealed'), path('ours.zip'), { key });
    return openArchive(path('sealed'), { key, limits: { maxExtractedSize: Infinity } });
  }

  for (const [kind, name] of [
    ['stored', 'large.mp4'],
    ['deflated', 'large.txt'],
  ]) {
    it(`holds a ${kind} file of more than 4 GiB, and a file after it`, async () => {
      writeTree(path('in'), { [name]: '', 'manifest.json': '{}' });
      truncateSync(path('in', name), LARGE);
      const archive = await sealed();
      let length = 0;
      for await (const piece of archive.createReadStream(name)) length += piece.length;
      expect(length).to.equal(LARGE);
      expect(String(await archive.read('manifest.json'))).to.equal('{}');
      await archive.close();

      // Python reads the directory. From stdin, jar reads only headers and descriptors.
      expect(run('python3', '-m', 'zipfile', '-l', 'ours.zip')).to.include(String(LARGE));
      expect(run('sh', '-c', 'jar t < ours.zip')).to.equal(`${name}\nmanifest.json\n`);
    });
  }

  it('holds more than 65,535 entries, and opens what Python makes of them', async () => {
    const names = Array.from({ length: 66_000 }, (_, index) => String(index).padStart(5, '0'));
    writeTree(path('in'), Object.fromEntries(names.map((name) => [name, ''])));
    await (await sealed()).close();
    const copy = `from zipfile import ZipFile
with ZipFile('ours.zip') as ours, ZipFile('theirs.zip', 'w') as theirs:
    for name in ours.namelist(): theirs.writestr(name, ours.read(name))`;
    run('python3', '-c', copy);
    await encryptFile(path('theirs.zip'), path('theirs'), { to });
    for (const name of ['sealed', 'theirs']) {
      const archive = await openArchive(path(name), { key });
      await archive.close();
      expect(namesOf(archive)).to.eql(names);
    }
  });
});
