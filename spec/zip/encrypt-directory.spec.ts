import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { decrypt } from 'sealpack';
import { encryptDirectory, openArchive } from 'sealpack/zip';
import { fromBufferPromise } from 'yauzl';
import { openIn } from '../support/descriptors.ts';
import { failure, MiB, plaintext, refuses, useFolder } from '../support/helpers.ts';
import { signedBy, signWith } from '../support/keys.ts';
import { isWindows, needsUnix } from '../support/unix.js';
import { key, namesOf, readTree, to, writeTree } from './support.ts';

const noise = plaintext(2 * MiB).toString('latin1');
const text = 'All work and no play. '.repeat(100_000);

describe('encryptDirectory', () => {
  const path = useFolder();
  const seal = (options) => encryptDirectory(path('in'), path('out'), { to, ...options });
  async function opened(name = 'out') {
    return openArchive(readFileSync(path(name)), { key });
  }
  async function roundTrip(options) {
    await seal(options);
    await (await opened()).extract(path('copy'));
    return readTree(path('copy'));
  }
  const expectNoOutput = () => expect(readdirSync(path())).to.eql(['in']);

  it('keeps files of every size, empty folders and names in any script', async function () {
    const tree = {
      'a/b/c.txt': 'deep',
      'empty/': '',
      nothing: '',
      '.hidden': 'dot',
      '图片/naïve 🎨.txt': 'names',
      ...(!isWindows && { 'line\nbreak': 'odd' }),
      'just-under': noise.slice(0, MiB - 1),
      'one-block': noise.slice(0, MiB),
      'one-block.txt': text.slice(0, MiB),
      'long.txt': text,
    };
    writeTree(path('in'), tree);
    expect(await roundTrip()).to.eql(tree);
    if (!isWindows) expect(openIn(this, path())).to.eql([]);
  });

  it('seals an empty folder', async () => {
    writeTree(path('in'), {});
    expect(await roundTrip()).to.eql({});
  });

  it('keeps times and executable bits', async () => {
    const times = {
      'run.sh': '2021-03-04T05:06:07Z',
      // Node for Windows reads an earlier time than 1970 as one after 2038.
      old: isWindows ? '1971-02-05T09:18:11Z' : '1969-07-20T20:17:41Z',
      sub: '2001-02-03T04:05:07Z',
      late: '2050-01-01T00:00:00Z',
    };
    writeTree(path('in'), { 'run.sh': '', old: '', 'sub/file': '', late: '' });
    chmodSync(path('in/run.sh'), 0o750);
    for (const [name, time] of Object.entries(times))
      utimesSync(path('in', name), 0, new Date(time));
    await roundTrip();
    for (const [name, time] of Object.entries(times)) {
      expect(statSync(path('copy', name)).mtime, name).to.eql(new Date(time));
    }
    if (!isWindows) expect(statSync(path('copy/run.sh')).mode & 0o100).to.equal(0o100);
    expect(statSync(path('copy/old')).mode & 0o111).to.equal(0);
  });

  it('stores what is compressed already, by its name or by trying, and deflates the rest', async () => {
    const small = (content) => content.slice(0, 5000);
    writeTree(path('in'), {
      'a.PNG': small(text),
      'b.mp4': text,
      c: small(noise),
      d: noise,
      e: small(text),
      f: text,
    });
    await seal();
    const { data } = await decrypt(readFileSync(path('out')), { key });
    const methods = [];
    for await (const entry of (await fromBufferPromise(data)).eachEntry()) {
      methods.push(entry.compressionMethod);
    }
    expect(methods).to.eql([0, 0, 0, 0, 8, 8]);
  });

  it('takes the options of encryptFile, inherited ones too, and file: URLs', async () => {
    writeTree(path('in'), { a: text, b: 'b' });
    const seen = [];
    const options = Object.create({
      to,
      signWith,
      flag: 'THEME',
      metadata: { v: 2 },
      onProgress: (progress) => seen.push(progress),
    });
    const header = await encryptDirectory(
      pathToFileURL(path('in')),
      pathToFileURL(path('out')),
      options,
    );
    const archive = await openArchive(path('out'), { key, signedBy, flag: 'THEME' });
    await archive.close();
    expect(archive.header).to.deep.include({ id: header.id, metadata: { v: 2 } });
    expect(seen.at(-1)).to.eql({ bytes: text.length + 1, total: text.length + 1 });
  });

  it('refuses wrong options, and a source that is no folder', async () => {
    expect(await failure(seal({ links: true }))).to.be.instanceOf(TypeError);
    expect(await failure(seal({ onProgress: 1 }))).to.be.instanceOf(TypeError);
    expect(await failure(seal())).to.include({ code: 'ENOENT', path: path('in') });
    writeFileSync(path('in'), '');
    expect(await failure(seal())).to.include({ code: 'ENOTDIR', path: path('in') });
    expectNoOutput();
  });

  describe('with the output inside the folder', () => {
    const sealInside = (name) => encryptDirectory(path('in'), path('in', name), { to });
    beforeEach(() => writeTree(path('in'), { 'notes.txt': 'mine' }));

    it('leaves it out, the second time too', async () => {
      for (let time = 0; time < 2; time++) {
        await sealInside('out');
        expect(namesOf(await opened('in/out'))).to.eql(['notes.txt']);
      }
    });

    it("does not replace one of the folder's own files", async () => {
      await refuses(sealInside('notes.txt'), 'SAME_FILE', /"notes.txt"/);
      expect(readTree(path('in'))).to.eql({ 'notes.txt': 'mine' });
    });

    it('seals a file that is only a hard link of the old output', async () => {
      await sealInside('out');
      linkSync(path('in/out'), path('in/kept'));
      const kept = readFileSync(path('in/kept'));
      await sealInside('out');
      const archive = await opened('in/out');
      expect(namesOf(archive)).to.eql(['kept', 'notes.txt']);
      expect(await archive.read('kept')).to.eql(kept);
    });
  });

  describe('with links and devices', () => {
    needsUnix();
    beforeEach(() => {
      writeTree(path('in'), { 'sub/file': 'text' });
      symlinkSync('sub/file', path('in/to-file'));
      symlinkSync('sub', path('in/to-folder'));
    });

    it('refuses a link, and names it', async () => {
      await refuses(seal(), 'BAD_ARCHIVE', /"to-file" is a symbolic link.*"links"/);
      expectNoOutput();
    });

    it('follows links on request', async () => {
      expect(await roundTrip({ links: 'follow' })).to.eql({
        'sub/file': 'text',
        'to-file': 'text',
        'to-folder/file': 'text',
      });
    });

    it('skips links and FIFOs on request', async () => {
      execFileSync('mkfifo', [path('in/fifo')]);
      await refuses(
        seal({ links: 'follow' }),
        'BAD_ARCHIVE',
        /"fifo" is a device, a socket or a FIFO/,
      );
      expect(await roundTrip({ links: 'skip' })).to.eql({ 'sub/file': 'text' });
    });

    for (const [what, target, message] of [
      ['a folder above it', '..', /"sub\/link" is a link to a folder that holds it/],
      ['itself', 'link', /"sub\/link" .* cannot be followed/],
      ['nothing', 'missing', /"sub\/link" .* cannot be followed/],
    ]) {
      it(`does not follow a link to ${what}`, async () => {
        symlinkSync(target, path('in/sub/link'));
        await refuses(seal({ links: 'follow' }), 'BAD_ARCHIVE', message);
      });
    }
  });

  for (const [what, name, message] of [
    ['is not UTF-8', Buffer.from('caf\xe9', 'latin1'), /"caf\ufffd" .* not UTF-8/],
    ['has a backslash', Buffer.from('a\\b'), /backslash/],
    ['looks like a drive', Buffer.from('c:d'), /"c:d" .* drive letter/],
  ]) {
    it(`refuses a name that ${what}, which would not be read back`, async function () {
      if (process.platform !== 'linux') this.skip();
      writeTree(path('in'), {});
      writeFileSync(Buffer.concat([Buffer.from(path('in/')), name]), '');
      await refuses(seal(), 'BAD_ARCHIVE', message);
      expectNoOutput();
    });
  }

  describe('when a file changes meanwhile', () => {
    /** A recipient is asked after the scan, and before the first file is read. */
    function afterScan(change) {
      function wrap(fileKey) {
        change(path('in/file'));
        return fileKey;
      }
      return { to: { type: 'example.com/kms', keyId: '1', wrap } };
    }
    function replace(file, make) {
      make(`${file}.new`);
      renameSync(`${file}.new`, file);
    }

    for (const [what, change] of [
      ['grows', (file) => appendFileSync(file, '!')],
      ['shrinks', (file) => truncateSync(file, 1)],
      ['is rewritten', (file) => writeFileSync(file, 'TEXT')],
      ['is replaced by a link', (file) => replace(file, (next) => symlinkSync('other', next))],
      ['is replaced by a FIFO', (file) => replace(file, (next) => execFileSync('mkfifo', [next]))],
    ]) {
      it(`fails if it ${what}`, async () => {
        if (/link|FIFO/.test(what)) needsUnix();
        writeTree(path('in'), { file: 'text', other: 'four' });
        utimesSync(path('in/file'), 0, 0);
        await refuses(seal(afterScan(change)), 'SIZE_MISMATCH', /"file" changed/);
        expectNoOutput();
      });
    }

    it('fails if it vanishes, and keeps the old package', async () => {
      writeTree(path('in'), { file: 'text' });
      writeFileSync(path('out'), 'old');
      expect(await failure(seal(afterScan(rmSync)))).to.include({
        code: 'ENOENT',
        path: path('in/file'),
      });
      expect(readTree(path())).to.eql({ 'in/': '', out: 'old' });
    });

    it('fails if it grows while it is being deflated', async () => {
      writeTree(path('in'), { file: text });
      const onProgress = () => appendFileSync(path('in/file'), '!');
      await refuses(seal({ onProgress }), 'SIZE_MISMATCH', /"file" changed/);
      expectNoOutput();
    });

    it('fails if it changes in the middle of being read, even with its time put back', async () => {
      writeTree(path('in'), { file: noise });
      utimesSync(path('in/file'), 0, 0);
      function onProgress() {
        writeFileSync(path('in/file'), Buffer.alloc(noise.length));
        utimesSync(path('in/file'), 0, 0);
      }
      await refuses(seal({ onProgress }), 'SIZE_MISMATCH', /"file" changed/);
    });
  });

  for (const [kind, content] of [
    ['stored', noise],
    ['deflated', text],
  ]) {
    it(`stops on abort in a ${kind} file, with no output and no file left open`, async function () {
      writeTree(path('in'), { a: content, b: content, c: 'small' });
      const stop = new AbortController();
      const onProgress = ({ bytes }) => bytes > MiB / 2 && stop.abort();
      expect(await failure(seal({ signal: stop.signal, onProgress }))).to.equal(stop.signal.reason);
      expect(openIn(this, path())).to.eql([]);
      expectNoOutput();
      expect(await failure(seal({ signal: stop.signal }))).to.equal(stop.signal.reason);
      expect(existsSync(path('out'))).to.equal(false);
    });
  }
});
