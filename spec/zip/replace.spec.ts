import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { script } from '../support/cli.ts';
import { failure, refuses, useFolder } from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';
import {
  archiveOf,
  key,
  makeZip,
  readTree,
  systemError,
  to,
  withFileSystem,
  writeTree,
} from './support.ts';

const OLD = { a: 'old', 'gone/b': 'old' };
const NEW = { a: 'content', 'sub/c': 'content' };
const DAMAGED = ['a', { name: 'z', checksum: 1 }];

describe('extract with replace', () => {
  const path = useFolder();
  beforeEach(() => writeTree(path('out'), OLD));

  async function install(entries = Object.keys(NEW), options = {}, target = path('out')) {
    await (await archiveOf(entries)).extract(target, { replace: true, ...options });
  }
  function expectOnly(tree) {
    expect(readdirSync(path())).to.eql(['out']);
    expect(readTree(path('out'))).to.eql(tree);
  }
  /** A program that installs these entries `times` times, with `hook` around each rename. */
  const installer = (entries, { hook = 'real(from, to)', times = 1 }) =>
    script(`
      import fs from 'node:fs';
      import { syncBuiltinESMExports } from 'node:module';
      import { readZip } from 'sealpack/zip';
      const real = fs.renameSync;
      let count = 0;
      fs.renameSync = (from, to) => { count++; ${hook}; };
      syncBuiltinESMExports();
      const bytes = Buffer.from('${makeZip(entries).toString('hex')}', 'hex');
      const zip = await readZip(new Blob([bytes]).stream());
      for (let left = ${times}; left > 0; left--) {
        await zip.extract(${JSON.stringify(path('out'))}, { replace: true });
      }
      await zip.close();`).done;

  it('shows the old folder until the new one is whole, and keeps nothing of it', async () => {
    const seen = [];
    await install(undefined, { onProgress: () => seen.push(readTree(path('out'))) });
    expect(seen).to.eql([OLD, OLD]);
    expectOnly(NEW);
  });

  it('also takes a new name, and an empty folder', async () => {
    writeTree(path('empty'), {});
    for (const name of ['new', 'empty', 'n'.repeat(200)]) {
      await install(undefined, {}, path(name));
      expect(readTree(path(name))).to.eql(NEW);
    }
    expect(readdirSync(path())).to.have.length(4);
  });

  it("keeps the folder's mode and a link to it, and follows no link out of the old one", async () => {
    needsUnix();
    writeTree(path('data'), { precious: 'kept' });
    symlinkSync('../data', path('out/data'));
    symlinkSync('out', path('current'));
    chmodSync(path('out'), 0o751);
    await install(undefined, {}, path('current'));
    expect(readTree(path('out'))).to.eql(NEW);
    expect(readTree(path('data'))).to.eql({ precious: 'kept' });
    expect(statSync(path('out')).mode & 0o777).to.equal(0o751);
    expect(lstatSync(path('current')).isSymbolicLink()).to.equal(true);
  });

  describe('leaves the old folder untouched', () => {
    let inode;
    beforeEach(() => (inode = statSync(path('out')).ino));
    afterEach(() => {
      expectOnly(OLD);
      expect(statSync(path('out')).ino).to.equal(inode);
    });

    it('after a damaged entry', () => refuses(install(DAMAGED), 'BAD_ARCHIVE'));

    it('after an abort, however late', async () => {
      const stop = new AbortController();
      const options = { signal: stop.signal };
      const fsync = (real) => (fd, done) =>
        real(fd, () => (done(), setImmediate(() => stop.abort())));
      const error = await withFileSystem({ fsync }, () => failure(install(['a'], options)));
      expect(error).to.equal(stop.signal.reason);
    });

    for (const failing of [1, 2]) {
      it(`when rename number ${failing} fails`, async () => {
        let count = 0;
        const renameSync = (real) => (from, to) => {
          if (++count === failing) throw systemError('EIO');
          real(from, to);
        };
        const error = await withFileSystem({ renameSync }, () => failure(install()));
        expect(error.code).to.equal('EIO');
      });
    }

    it('for a "replace" that is not a boolean', async () => {
      expect(await failure(install(undefined, { replace: 'no' }))).to.be.instanceOf(TypeError);
    });

    it('if it is or holds the current folder', async () => {
      const start = process.cwd();
      for (const [folder, message] of [
        ['out', /is the current folder/],
        ['out/gone', /holds the current folder/],
      ]) {
        process.chdir(path(folder));
        const error = await failure(install()).finally(() => process.chdir(start));
        expect(error.code).to.equal('EBUSY');
        expect(error.message).to.match(message);
      }
    });
  });

  it('refuses a folder that holds the package, and a file', async () => {
    writeFileSync(path('out/gone/sealed'), await encrypt(makeZip(['a']), { to }));
    const before = readTree(path());
    const archive = await openArchive(path('out/gone/sealed'), { key });
    await refuses(archive.extract(path('out'), { replace: true }), 'SAME_FILE', /holds .*sealed/);
    await archive.close();
    expect((await failure(install(undefined, {}, path('out/a')))).code).to.equal('ENOTDIR');
    expect(readTree(path())).to.eql(before);
  });

  describe('after a kill', () => {
    const killAfter = (renames, signal = 'SIGKILL') =>
      installer(['killed'], {
        hook: `real(from, to); if (count === ${renames}) process.kill(process.pid, '${signal}')`,
      });
    const lasting = () => readdirSync(path()).filter((name) => !name.endsWith('.tmp'));

    it('between the two renames, puts the old folder back, even if it then fails', async () => {
      await killAfter(1);
      expect(existsSync(path('out'))).to.equal(false);
      await refuses(install(DAMAGED), 'BAD_ARCHIVE');
      expect([lasting(), readTree(path('out'))]).to.eql([['out'], OLD]);
    });

    it('after them, has the new folder, and removes the old one next time', async () => {
      await killAfter(2);
      expect(readTree(path('out'))).to.eql({ killed: 'content' });
      await install();
      expectOnly(NEW);
    });

    it('by SIGTERM between the two renames, has the new folder, and nothing else', async () => {
      needsUnix();
      expect(await killAfter(1, 'SIGTERM')).to.include({ signal: 'SIGTERM' });
      expectOnly({ killed: 'content' });
    });
  });

  describe('beside a rival', () => {
    const namesIn = (prefix) => [`${prefix}1`, `${prefix}2`, `${prefix}3`];
    function expectOneOf(prefixes) {
      expect(readdirSync(path())).to.eql(['out']);
      expect(readdirSync(path('out'))).to.be.deep.oneOf(prefixes.map(namesIn));
    }

    it('in this process, leaves one of them whole', async () => {
      const prefixes = [...'abcdef'];
      await Promise.all(prefixes.map((prefix) => install(namesIn(prefix))));
      expectOneOf(prefixes);
    });

    it('in other processes, leaves one of them whole', async () => {
      // Each lingers after a rename, so that the others come between its two.
      const hook =
        'real(from, to); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3)';
      const prefixes = [...'abc'];
      const runs = prefixes.map((prefix) => installer(namesIn(prefix), { hook, times: 8 }));
      for (const run of await Promise.all(runs))
        expect(run, run.stderr).to.include({ status: 0, stderr: '' });
      expectOneOf(prefixes);
    });

    it('that takes the place between the two renames, still ends in place', async () => {
      let count = 0;
      const renameSync = (real) => (from, to) => {
        real(from, to);
        if (++count === 1) writeTree(path('out'), { rival: 'whole' });
      };
      await withFileSystem({ renameSync }, () => install());
      expectOnly(NEW);
    });
  });
});
