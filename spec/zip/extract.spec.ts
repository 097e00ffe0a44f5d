import {
  chmodSync,
  chownSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { script } from '../support/cli.ts';
import { openIn } from '../support/descriptors.ts';
import { failure, MiB, never, plaintext, useFolder } from '../support/helpers.ts';
import { isWindows, needsUnix } from '../support/unix.js';
import {
  archiveOf,
  asWindows,
  DOS,
  key,
  makeZip,
  readTree,
  systemError,
  to,
  withFileSystem,
  writeTree,
} from './support.ts';

const TREE = { a: 'content', 'sub/b': 'content' };
const small = () => archiveOf(Object.keys(TREE));
const large = await encrypt(
  makeZip(['a', { name: 'sub/b', data: plaintext(4 * MiB), method: 0 }]),
  { to },
);

/** It takes root, and a Node 20 that is built on the system's libuv refuses even then. */
function canChangeUser() {
  if (process.geteuid?.() !== 0) return false;
  try {
    process.setuid(0);
    return true;
  } catch (error) {
    if (error.code !== 'ERR_INVALID_STATE') throw error;
    return false;
  }
}

describe('extract', () => {
  const path = useFolder();
  const modeOf = (name) => statSync(path(name)).mode & 0o7777;
  const expectNothing = () => expect(readdirSync(path())).to.eql([]);

  it('shows nothing under the name until all is there, and counts the bytes', async () => {
    const seen = [];
    function onProgress(progress) {
      const [staging, ...others] = readdirSync(path());
      expect(staging).to.match(/^\.sealpack-\w+\.tmp$/);
      expect([modeOf(staging), others]).to.eql([isWindows ? 0o666 : 0o700, []]);
      seen.push(progress);
    }
    await (await small()).extract(pathToFileURL(path('out/')), { onProgress });
    expect(seen).to.eql([7, 14].map((bytes) => ({ bytes, total: 14 })));
    expect(readTree(path())).to.eql({ 'out/a': 'content', 'out/sub/b': 'content' });
  });

  it('keeps of a mode only the executable bit, in a folder that is for its owner alone', async () => {
    needsUnix();
    const archive = await archiveOf([
      { name: 'setuid', mode: 0o106700 },
      { name: 'locked', mode: 0o100000 },
      { name: 'open', mode: 0o100666 },
      { name: 'dos', mode: 0o120777, host: DOS },
      { name: 'sub/', mode: 0o041000 },
    ]);
    const umask = process.umask(0o022);
    await archive.extract(path('out')).finally(() => process.umask(umask));
    const modes = ['', 'setuid', 'locked', 'open', 'dos', 'sub'].map((name) =>
      modeOf(`out/${name}`),
    );
    expect(modes).to.eql([0o700, 0o755, 0o644, 0o644, 0o644, 0o755]);
    await archive.extract(path('public'), { mode: 0o755 });
    expect(modeOf('public')).to.equal(0o755);
  });

  it('refuses wrong arguments', async () => {
    const archive = await small();
    for (const args of [
      [''],
      [path('out'), null],
      [path('out'), { mode: '755' }],
      [path('out'), { onProgress: 1 }],
    ]) {
      expect(await failure(archive.extract(...args))).to.be.instanceOf(TypeError);
    }
    expectNothing();
  });

  describe('into a folder that is there', () => {
    it('fills an empty one, and keeps its mode and a link to it', async () => {
      needsUnix();
      mkdirSync(path('real'));
      chmodSync(path('real'), 0o750);
      symlinkSync('real', path('link'));
      await (await small()).extract(path('link'));
      expect(readTree(path('real'))).to.eql(TREE);
      expect(modeOf('real')).to.equal(0o750);
      expect(lstatSync(path('link')).isSymbolicLink()).to.equal(true);
    });

    it('fills an empty one the way Windows needs', async () => {
      mkdirSync(path('out'));
      const archive = await small();
      await asWindows(() => archive.extract(path('out')));
      expect(readTree(path('out'))).to.eql(TREE);
    });

    it('keeps its owner, unless anyone could have made it', async function () {
      if (process.geteuid?.() !== 0) this.skip();
      for (const [name, parentMode, owner] of [
        ['private', 0o755, 1234],
        ['public', 0o1777, 0],
      ]) {
        chmodSync(path(), parentMode);
        mkdirSync(path(name));
        chownSync(path(name), 1234, 1234);
        await (await small()).extract(path(name));
        expect(statSync(path(name)).uid).to.equal(owner);
      }
    });

    it('keeps its group for a member who cannot keep its owner', async function () {
      if (!canChangeUser()) this.skip();
      writeFileSync(path('sealed'), large);
      chownSync(path(), 1234, 1234);
      mkdirSync(path('out'));
      chownSync(path('out'), 0, 4321);
      chmodSync(path('out'), 0o770);
      const { done } = script(`
        import { openArchive } from 'sealpack/zip';
        const archive = await openArchive(${JSON.stringify(path('sealed'))}, ${JSON.stringify({ key })});
        process.setgroups([4321]);
        process.setgid(1234);
        process.setuid(1234);
        await archive.extract(${JSON.stringify(path('out'))});`);
      expect(await done).to.include({ status: 0 });
      expect(statSync(path('out'))).to.include({ uid: 1234, gid: 4321, mode: 0o40770 });
    });

    it('never writes into one with content, nor over a file', async () => {
      const before = { 'full/.hidden': 'mine', file: 'mine' };
      writeTree(path(), before);
      const archive = await small();
      const onProgress = () => expect.fail('It started.');
      for (const [name, code] of [
        ['full', 'ENOTEMPTY'],
        ['file', 'ENOTDIR'],
        ['missing/out', 'ENOENT'],
      ]) {
        expect(await failure(archive.extract(path(name), { onProgress }))).to.include({
          code,
          path: path(name),
        });
      }
      expect(readTree(path())).to.eql(before);
    });

    it('says so if the parent is what cannot be written to', async () => {
      mkdirSync(path('out'));
      const archive = await small();
      const refusing = () => () => {
        throw systemError('EACCES');
      };
      const error = await withFileSystem({ mkdirSync: refusing }, () =>
        failure(archive.extract(path('out'))),
      );
      expect(error.code).to.equal('EACCES');
      expect(error.message).to.include(`${path()}, which is not writable`);
    });

    it('leaves one alone that gains content meanwhile', async () => {
      const onProgress = () => writeTree(path('out'), { theirs: 'kept' });
      const error = await failure((await small()).extract(path('out'), { onProgress }));
      expect(error).to.include({ code: 'ENOTEMPTY', path: path('out') });
      expect(readTree(path())).to.eql({ 'out/theirs': 'kept' });
    });

    it('lets one of two rivals win, whole', async () => {
      const archives = [await archiveOf(['a', 'b']), await archiveOf(['c', 'd'])];
      const results = await Promise.allSettled(archives.map((one) => one.extract(path('out'))));
      expect(results.map(({ reason }) => reason?.code)).to.have.members([undefined, 'ENOTEMPTY']);
      expect(readdirSync(path('out')).join()).to.be.oneOf(['a,b', 'c,d']);
    });
  });

  describe('leaves nothing behind', () => {
    it('on abort, even while the source does not answer', async function () {
      const source = { size: large.length, read: (at, length) => large.subarray(at, at + length) };
      const archive = await openArchive(source, { key });
      for (const hangs of [false, true]) {
        const stop = new AbortController();
        function onProgress() {
          if (!hangs) return stop.abort();
          source.read = () => (setImmediate(() => stop.abort()), never());
        }
        const extracting = archive.extract(path('out'), { signal: stop.signal, onProgress });
        expect(await failure(extracting)).to.equal(stop.signal.reason);
        expectNothing();
      }
      expect(openIn(this, path())).to.eql([]);
    });

    it('on a full disk, and names the file as the user knows it', async function () {
      const archive = await small();
      const writeFileSync = () => () => {
        throw systemError('ENOSPC');
      };
      const error = await withFileSystem({ writeFileSync }, () =>
        failure(archive.extract(path('out'))),
      );
      expect(error).to.include({ code: 'ENOSPC', path: path('out/a') });
      expectNothing();
      expect(openIn(this, path())).to.eql([]);
    });

    for (const [how, ending, outcome] of [
      ['SIGTERM', "process.kill(process.pid, 'SIGTERM')", { signal: 'SIGTERM' }],
      ['process.exit()', 'process.exit(3)', { status: 3 }],
    ]) {
      it(`on ${how}`, async () => {
        if (outcome.signal) needsUnix();
        writeFileSync(path('sealed'), large);
        const { done } = script(`
          import { openArchive } from 'sealpack/zip';
          const archive = await openArchive(${JSON.stringify(path('sealed'))}, ${JSON.stringify({ key })});
          const onProgress = ({ bytes }) => bytes > 7 && ${ending};
          await archive.extract(${JSON.stringify(path('out'))}, { onProgress });`);
        expect(await done).to.include(outcome);
        if (!isWindows) expect(readdirSync(path())).to.eql(['sealed']);
        // An open file may keep its name there until the process ends, and with it its folders.
        expect(Object.keys(readTree(path())).filter((name) => !name.endsWith('/'))).to.eql([
          'sealed',
        ]);
      });
    }
  });

  describe('syncs', () => {
    const answering = (code) => ({ fsync: () => (_, done) => done(systemError(code)) });

    it('every file and folder before the folder appears', async () => {
      const archive = await small();
      const synced = [];
      const fsync = (real) => (fd, done) => {
        expect(readdirSync(path())).not.to.include('out');
        synced.push(fstatSync(fd).ino);
        real(fd, done);
      };
      await withFileSystem({ fsync }, () => archive.extract(path('out')));
      // Windows cannot sync a folder.
      const names = isWindows ? ['a', 'sub/b'] : ['', 'a', 'sub', 'sub/b'];
      expect(synced).to.have.members(names.map((name) => statSync(path('out', name)).ino));
    });

    it('and fails if the disk does', async () => {
      const archive = await small();
      const error = await withFileSystem(answering('EIO'), () =>
        failure(archive.extract(path('out'))),
      );
      expect(error.code).to.equal('EIO');
      expectNothing();
    });

    it('and sets times only where the file system can', async () => {
      const archive = await small();
      const utimesSync = () => () => {
        throw systemError('EPERM');
      };
      await withFileSystem({ ...answering('EINVAL'), utimesSync }, () =>
        archive.extract(path('out')),
      );
      expect(readTree(path('out'))).to.eql(TREE);
    });
  });
});
