import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, chmodSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { expect } from 'chai';
import { EncryptStream } from 'sealpack';
import { createZip, encryptDirectory, openArchive } from 'sealpack/zip';
import { fromBufferPromise } from 'yauzl';
import { script } from '../support/cli.ts';
import { openIn } from '../support/descriptors.ts';
import { failure, listen, MiB, plaintext, refuses, until, useFolder } from '../support/helpers.ts';
import { needs } from '../support/needs.ts';
import { needsUnix } from '../support/unix.js';
import { asWindows, key, to, withFileSystem, writeTree } from './support.ts';

const noise = plaintext(MiB + 5).toString('latin1');
const text = 'All work and no play. '.repeat(60_000);

/** What a reader that is not ours finds: `{ name: { data, method, mode } }`. */
async function contentOf(stream) {
  const zip = await fromBufferPromise(await buffer(stream));
  const found = {};
  for await (const entry of zip.eachEntry()) {
    expect(found).not.to.have.own.property(entry.fileName);
    found[entry.fileName] = {
      data: (await buffer(await zip.openReadStreamPromise(entry))).toString('latin1'),
      method: entry.compressionMethod,
      mode: entry.externalFileAttributes >>> 16,
    };
  }
  return found;
}

async function warningsOf(work) {
  const { emitWarning } = process;
  const warnings = [];
  process.emitWarning = (message, { code }) => warnings.push(`${code} ${message}`);
  await work().finally(() => (process.emitWarning = emitWarning));
  return warnings;
}

describe('createZip', () => {
  const path = useFolder();
  const zipOf = (options) => createZip(path('in'), options);
  async function filesOf(options) {
    const found = Object.entries(await contentOf(await zipOf(options)));
    const files = found.filter(([name]) => !name.endsWith('/'));
    return Object.fromEntries(files.map(([name, { data }]) => [name, data]));
  }
  const namesOf = async (options) => Object.keys(await filesOf(options));
  const touch = (...names) => writeTree(path('in'), Object.fromEntries(names.map((n) => [n, ''])));
  async function expectTypeError(promise, message) {
    expect(await failure(promise))
      .to.be.instanceOf(TypeError)
      .with.property('message')
      .that.matches(message);
  }
  /** A file that takes no room on the disk. */
  const sparse = (name, size) => (touch(name), truncateSync(path('in', name), size));

  it('gives a plain Readable of an ordinary ZIP, whose pieces can be kept', async () => {
    const tree = { 'a/b.txt': 'b', noise, text };
    writeTree(path('in'), tree);
    const zip = await zipOf();
    expect(zip).to.be.instanceOf(Readable).and.include({ readableObjectMode: false });
    expect(zip.size).to.equal(undefined);
    zip.destroy();
    expect(await filesOf()).to.eql(tree);
  });

  describe('with compress: false', () => {
    const options = { compress: false, extraFiles: { 'extra/图.txt': text } };
    beforeEach(() =>
      writeTree(path('in'), { 'é/': '', nothing: '', small: 'a'.repeat(999), text }),
    );

    it('stores every file, and knows the size for the header', async () => {
      const zip = await zipOf(options);
      const sealed = await pipeline(zip, new EncryptStream({ to, size: zip.size }), buffer);
      const archive = await openArchive(sealed, { key });
      expect(archive.header.size).to.equal(zip.size);
      expect(String(await archive.read('extra/图.txt'))).to.equal(text);
      const entries = Object.values(await contentOf(await zipOf(options)));
      expect(entries.map(({ method }) => method)).to.eql([0, 0, 0, 0, 0]);
    });

    it('has encryptDirectory declare it', async () => {
      const header = await encryptDirectory(path('in'), path('out'), { to, ...options });
      expect(header.size).to.equal((await buffer(await zipOf(options))).length);
    });
  });

  describe('as a download', () => {
    it('reads no further than is taken', async () => {
      sparse('video.mp4', 24 * MiB);
      let read = 0;
      const zip = await zipOf({ onProgress: ({ bytes }) => (read = bytes) });
      await once(zip, 'readable');
      for (let turn = 0; turn < 200; turn++) await setImmediate();
      expect(read).to.be.within(MiB, 2 * MiB);
      await once(zip.destroy(), 'close');
    });

    it('closes every file when the client leaves', async function () {
      expect(openIn(this, path())).to.eql([]);
      sparse('video.mp4', 64 * MiB);
      const zip = await zipOf();
      const server = createServer((_, response) => {
        pipeline(zip, new EncryptStream({ to }), response).catch(() => undefined);
      });
      const request = get({ host: '127.0.0.1', port: await listen(server) });
      try {
        await once(request, 'response');
        await until(() => zip.readableDidRead && openIn(this, path()).length > 0);
      } finally {
        request.destroy();
        server.close();
      }
      await until(() => zip.closed);
      expect(openIn(this, path())).to.eql([]);
    });

    it("does not finish a large file's checksum for a client that has left", async function () {
      expect(openIn(this, path())).to.eql([]);
      // Reading all of it would take minutes.
      sparse('video.mp4', 2 ** 39);
      const zip = (await zipOf()).resume();
      await until(() => openIn(this, path()).length > 0);
      await once(zip.destroy(), 'close');
      expect(openIn(this, path())).to.eql([]);
    });

    it('keeps the reason of its signal for a pipeline that starts later', async () => {
      touch('a');
      const stop = new AbortController();
      const zip = await zipOf({ signal: stop.signal });
      stop.abort();
      await until(() => zip.closed);
      await setImmediate();
      expect(await failure(pipeline(zip, new EncryptStream({ to }), buffer))).to.equal(
        stop.signal.reason,
      );
    });

    it('fails with the reason of its signal, also while nothing is taken', async () => {
      touch('a');
      const stop = new AbortController();
      const zip = await zipOf({ signal: stop.signal });
      stop.abort();
      expect(await once(zip, 'error')).to.eql([stop.signal.reason]);
      expect(await failure(zipOf({ signal: stop.signal }))).to.equal(stop.signal.reason);
    });

    it('fails, and does not end, if a file changes', async () => {
      touch('a');
      const zip = await zipOf();
      appendFileSync(path('in/a'), '!');
      await refuses(buffer(zip), 'SIZE_MISMATCH', /"a" changed/);
      expect(zip.readableEnded).to.equal(false);
    });
  });

  describe('with exclude', () => {
    it('leaves a secret out of encryptDirectory too', async () => {
      touch('.env', 'sub/.env', 'a');
      await encryptDirectory(path('in'), path('out'), { to, exclude: ['.env'] });
      const archive = await openArchive(path('out'), { key });
      await archive.close();
      expect(archive.entries.map(({ name }) => name)).to.eql(['a', 'sub/']);
    });

    describe('and git', () => {
      const git = (...args) => spawnSync('git', args, { cwd: path('in'), encoding: 'utf8' });
      before(function () {
        needs(this, 'git', spawnSync('git', ['--version']).status === 0);
      });

      it('leave out the same', async () => {
        touch('.env', '#a', '!b', 'a.log', 'keep.log', 'build/x', 'build/keep.log', 'src/build');
        touch('src/.env', 'src/a/b/c.map', 'src/top', 'top', 'two words', '...');
        git('init', '-q', '--bare', path('git'));
        for (const patterns of [
          ['.*'],
          ['*.log', '!keep.log'],
          ['build/', '!build/keep.log'],
          ['build/*', '!build/keep.log', 'src/**', '!src/top'],
          ['/top', 'src/**/*.map', '#a', ''],
          ['\\#a', '\\!b', 'two words  '],
          ['*', '!*/', '!*.[l-m]??'],
        ]) {
          writeFileSync(path('patterns'), patterns.join('\n'));
          const place = ['--git-dir', path('git'), '--work-tree', '.'];
          const { stdout } = git(...place, 'ls-files', '-oz', '-X', path('patterns'));
          expect(await namesOf({ exclude: patterns }), String(patterns)).to.have.members(
            stdout.split('\0').slice(0, -1),
          );
        }
      });
    });

    it('takes the text of a .gitignore as Windows saves it, and é in either spelling', async () => {
      touch('.env', 'a', 'b', 'cafe\u0301');
      const exclude = ['\ufeff.env\r\n# from ./docs\r\nb\r\n', 'caf\u00e9'];
      expect(await namesOf({ exclude })).to.eql(['a']);
      expect(await namesOf({ exclude: '[!a]*' })).to.eql(['a']);
    });

    it('does not enter or look at what is left out', async () => {
      touch('node_modules/a/b', 'log', 'a');
      const seen = [];
      const watch =
        (real) =>
        (file, ...rest) => (seen.push(file), real(file, ...rest));
      await withFileSystem({ readdirSync: watch, lstatSync: watch }, () =>
        zipOf({ exclude: ['node_modules', 'log'] }),
      );
      expect(seen).to.eql([path('in'), path('in/a')]);
    });

    it('refuses a path that would match nothing', async () => {
      touch('.env');
      for (const pattern of ['./.env', '../in/.env', 'a/./b', '!./a', '.']) {
        await expectTypeError(zipOf({ exclude: ['a', pattern] }), /would not match/);
      }
    });

    it('on Windows refuses backslashes and drives, and ignores case', async () => {
      touch('.ENV', '#a', 'b');
      await asWindows(async () => {
        for (const exclude of ['config\\.env', 'dist\\*.map', 'build\\', 'C:/in/.env']) {
          await expectTypeError(zipOf({ exclude }), /forward slashes/);
        }
        expect(await namesOf({ exclude: ['.env', '\\#a'] })).to.eql(['b']);
      });
    });

    it('refuses its near spellings', async () => {
      touch('.env');
      for (const name of ['excludes', 'Exclude', 'excluded', 'ignore', 'ignorePatterns']) {
        const options = { to, [name]: ['.env'] };
        await expectTypeError(zipOf(options), /Write "exclude"/);
      }
    });

    it('warns of one beside it, or in a call that the release took', async () => {
      touch('.env');
      const warnings = await warningsOf(async () => {
        await encryptDirectory(path('in'), path('out'), { to, ignore: ['.env'] });
        await namesOf({ exclude: 'log', excludes: ['.env'] });
      });
      expect(warnings).to.have.length(2);
      expect(warnings[0]).to.match(/^SEALPACK_OPTION_IGNORED .*"ignore". Write "exclude"/);
      expect(warnings[1]).to.match(/^SEALPACK_OPTION_IGNORED .*"excludes"/);
    });

    it("warns of a pattern that starts with the folder's path, unless it can match", async () => {
      needsUnix();
      touch('.env');
      const warningsFor = (name) => warningsOf(() => namesOf({ exclude: path('in', name) }));
      expect(String(await warningsFor('.env'))).to.match(/^SEALPACK_PATTERN_IGNORED .*\.env"/);
      touch(path('in/key'));
      expect(await warningsFor('key')).to.eql([]);
    });
  });

  describe('with extraFiles', () => {
    it('adds text and bytes as they were at the call, with or without a folder', async () => {
      const bytes = Buffer.from(noise, 'latin1');
      const extraFiles = { './a/é': 'é', noise: bytes, none: new ArrayBuffer(0), text };
      const making = createZip(undefined, { extraFiles });
      bytes.fill(0);
      const found = await contentOf(await making);
      expect(Object.keys(found)).to.eql(['a/é', 'noise', 'none', 'text']);
      expect(Object.values(found).map(({ data }) => data)).to.eql(['Ã©', noise, '', text]);
    });

    it("replaces the folder's file, also an excluded one", async () => {
      writeTree(path('in'), { '.env': 'secret', 'a/licence': 'sample', 'a/b': 'b' });
      const extraFiles = { '.env': 'public', 'a/licence': 'yours' };
      expect(await filesOf({ extraFiles, exclude: '.*' })).to.eql({ ...extraFiles, 'a/b': 'b' });
    });

    it('leaves a script executable, and replaces a link', async function () {
      needsUnix();
      touch('run');
      chmodSync(path('in/run'), 0o755);
      symlinkSync('missing', path('in/link'));
      const extraFiles = { run: '', link: '' };
      const { run, link } = await contentOf(await zipOf({ extraFiles, links: 'follow' }));
      expect([run.mode, link.mode]).to.eql([0o100755, 0o100644]);
    });

    for (const [names, message] of [
      [['../a'], /has ".."/],
      [['/a'], /absolute/],
      [['C:a'], /drive letter/],
      [['a\\b'], /backslash/],
      [['a\0'], /NUL/],
      [['\ud800'], /not UTF-8/],
      [[''], /no name/],
      [['a/'], /no name/],
      [['a', './a'], /"a" is in "extraFiles" twice/],
      [['a', 'a/b/c'], /"a" would be both/],
      [['folder'], /"folder" would be both/],
      [['folder/file/a'], /"folder\/file" would be both/],
    ]) {
      it(`refuses ${JSON.stringify(names)}`, async () => {
        touch('folder/file');
        const extraFiles = Object.fromEntries(names.map((name) => [name, '']));
        await refuses(zipOf({ extraFiles }), 'BAD_ARCHIVE', message);
      });
    }
  });

  describe("with links: 'keep'", () => {
    needsUnix();
    beforeEach(() => touch('tool/cli.js', '.bin/'));

    it('seals a link as Info-ZIP does, without entering it', async () => {
      const links = { '.bin/tool': '../tool/cli.js', alias: 'tool', dead: 'ünknown', top: '.' };
      for (const [name, target] of Object.entries(links)) symlinkSync(target, path('in', name));
      const found = await contentOf(await zipOf({ links: 'keep' }));
      expect(found).to.have.keys('.bin/', 'tool/', 'tool/cli.js', ...Object.keys(links));
      for (const [name, target] of Object.entries(links)) {
        expect(found[name].data).to.equal(Buffer.from(target).toString('latin1'));
        expect(found[name].mode >> 12).to.equal(0o12);
      }
    });

    for (const [target, message] of [
      ['/etc', /absolute/],
      ['../..', /leads outside/],
      ['../top/..', /may lead outside/],
    ]) {
      it(`refuses one to ${target} by name, unless it is excluded`, async () => {
        symlinkSync('.', path('in/top'));
        symlinkSync(target, path('in/.bin/bad'));
        const naming = RegExp(`".bin/bad" .*${message.source}`);
        await refuses(zipOf({ links: 'keep' }), 'BAD_ARCHIVE', naming);
        expect(await namesOf({ links: 'keep', exclude: 'bad' })).to.eql(['tool/cli.js', 'top']);
      });
    }

    it('puts no extra file behind a link', async () => {
      symlinkSync('tool', path('in/alias'));
      const options = { links: 'keep', extraFiles: { 'alias/cli.js': '' } };
      await refuses(zipOf(options), 'BAD_ARCHIVE', /"alias" would be both/);
    });
  });

  it('refuses wrong options', async () => {
    for (const [options, message] of [
      [null, /must be an object/],
      [{ exclude: [/a/] }, /"exclude" must be/],
      [{ extraFiles: new Map([['a', 'b']]) }, /"extraFiles" must be/],
      [{ extraFiles: { 'a.json': {} } }, /extraFiles\["a.json"\] must be bytes/],
      [{ extrafiles: {} }, /Write "extraFiles"/],
      [{ compress: 0 }, /"compress" must be/],
    ]) {
      await expectTypeError(zipOf(options), message);
    }
    await expectTypeError(createZip(undefined), /Give a folder/);
  });

  it('warns of more entries than a default reader takes, and names the limit', async function () {
    this.timeout(60_000);
    const { stderr } = await script(`import { createZip } from 'sealpack/zip';
      const files = Array.from({ length: 100_001 }, (_, name) => [name, '']);
      (await createZip(undefined, { extraFiles: Object.fromEntries(files) })).resume();`).done;
    expect(stderr).to.match(/SEALPACK_OVER_MAX_ENTRIES.*limits\.maxEntries .* to 100001\./);
  });
});
