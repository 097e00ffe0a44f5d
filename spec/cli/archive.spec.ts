import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { expectExit, expectSuccess, needsTerminal, useCommand } from '../support/command.ts';
import { MiB, ROOT } from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';
import { DOS, key, makeZip, namesOf, readTree, to, writeTree } from '../zip/support.ts';

const KEY = '--key other.key';

describe('sealpack, with folders,', () => {
  const { added, cli, path, read, sh, terminal, write } = useCommand();
  const writeArchive = async (entries) => write('sealed', await encrypt(makeZip(entries), { to }));

  describe('encrypt', () => {
    beforeEach(() => writeTree(path('skin'), { 'css/a.css': 'body {}' }));

    it('writes to stdout, and leaves that file out if it is in the folder', async () => {
      expectSuccess(await sh('cd skin && sealpack encrypt . --to ../other.pub --meta v=2 > out'));
      const archive = await openArchive(read('skin/out'), { key });
      expect(namesOf(archive)).to.eql(['css/', 'css/a.css']);
      expect(archive.header.metadata).to.eql({ v: '2' });
    });

    it('names a link, and follows it with the flag that it suggests', async () => {
      needsUnix();
      symlinkSync('css/a.css', path('skin/link'));
      const line = 'encrypt skin -o out --to other.pub';
      expectExit(await cli(line), 1, /"link" is a symbolic link.*--links/);
      expect(added()).to.eql(['skin']);
      expectSuccess(await cli(`${line} --links follow`));
      expect(namesOf(await openArchive(read('out'), { key }))).to.include('link');
    });
  });

  describe('list', () => {
    const name = 'a\x1b[2J\n\x9b\u202eb';
    beforeEach(() => writeArchive(['css/', { name, data: 'x'.repeat(1234) }]));

    it('prints sizes, times and names, which stay text', async () => {
      const { stdout } = expectSuccess(
        await cli(`list sealed ${KEY}`, { env: { TZ: 'Asia/Tokyo' } }),
      );
      expect(stdout.split('\n')).to.eql([
        '   0  2024-03-01 12:00  css/',
        '1234  2024-03-01 12:00  a\\u001b[2J\\u000a\\u009b\\u202eb',
        '',
      ]);
    });

    it('prints the entries with --json', async () => {
      const { stdout } = expectSuccess(await cli(`list sealed ${KEY} --json`));
      const modified = new Date(2024, 2, 1, 12).toISOString();
      expect(JSON.parse(stdout)[1]).to.eql({ name, size: 1234, isDirectory: false, modified });
      expect(stdout).to.match(/^[ -~\n]+$/);
    });
  });

  describe('extract', () => {
    it('asks for a code page, and takes it', async () => {
      await writeArchive([{ name: Buffer.from('d6f7cce2', 'hex'), flags: 0, host: DOS }]);
      expectExit(await cli(`extract sealed -o out ${KEY}`), 1, /--name-encoding/);
      expectSuccess(await cli(`extract sealed -o out ${KEY} --name-encoding gbk`));
      expect(readTree(path('out'))).to.eql({ 主题: 'content' });
    });

    for (const [what, args, status, message] of [
      ['an unsigned package', `sealed -o out ${KEY} --signed-by maker.pub`, 1, /UNTRUSTED_SIGNER/],
      ['too many entries', `sealed -o out ${KEY} --max-entries 1`, 1, /entries.*LIMIT_EXCEEDED/],
      ['too many bytes', `sealed -o out ${KEY} --max-extracted-size 13`, 1, /size.*LIMIT_EXCEEDED/],
      [
        'a folder with content',
        `sealed -o . ${KEY}`,
        1,
        /: \. is not empty.*--replace.*delete.*\[ENOTEMPTY\]/,
      ],
      ['an empty stdin', `- -o out ${KEY}`, 1, /NOT_A_PACKAGE/],
      ['stdout', `sealed -o - ${KEY}`, 2, /name of a folder/],
      ['an unknown code page', `sealed -o out ${KEY} --name-encoding x`, 2, /such as gbk/],
      ['a count with a unit', `sealed -o out ${KEY} --max-entries 1k`, 2, /whole number/],
    ]) {
      it(`refuses ${what}, and writes nothing`, async () => {
        await writeArchive(['a', 'b']);
        expectExit(await cli(`extract ${args}`), status, message);
        expect(added()).to.eql(['sealed']);
      });
    }

    it('refuses a folder with content before it wants a passphrase', async () => {
      write('sealed', await encrypt(makeZip(['a']), { passphrase: 'open sesame' }));
      const result = await cli('extract sealed -o . --passphrase-file missing');
      expectExit(result, 1, /\[ENOTEMPTY\]/);
    });

    it("does not pull the current folder from under the user's shell", async () => {
      await writeArchive(['a']);
      mkdirSync(path('here'));
      const result = await cli('extract ../sealed -o . --key ../other.key', { cwd: path('here') });
      expectExit(result, 1, /current folder.*\[EBUSY\]/);
    });

    it('leaves nothing when the system takes only a part of a file', async () => {
      await writeArchive(['a', { name: 'large', data: Buffer.alloc(MiB) }]);
      const result = await sh(`ulimit -f 1000; sealpack extract sealed -o out ${KEY}`);
      expectExit(result, 1, /: out\/large: .*\[EFBIG\]/);
      expect(added()).to.eql(['sealed']);
    });
  });

  describe('on a pipe,', () => {
    const sealing = encrypt(makeZip(['a', 'css/b']), { to });

    it('lists and extracts', async () => {
      const options = { input: await sealing };
      expect(expectSuccess(await cli(`list ${KEY}`, options)).stdout).to.include(' css/b\n');
      expectSuccess(await cli(`extract - css -o out ${KEY}`, options));
      expect([added(), readTree(path('out'))]).to.eql([['out'], { 'css/b': 'content' }]);
    });

    it('gives nothing of a package whose end is missing', async () => {
      const options = { input: (await sealing).subarray(0, -1) };
      expectExit(await cli(`extract -o out ${KEY}`, options), 1, /TRUNCATED/);
      expect(added()).to.eql([]);
    });
  });

  describe('extract, with names,', () => {
    beforeEach(() => writeArchive(['a', 'ab', 'css/b', 'css/deep/c', 'css2/d']));

    it('takes a file, or a folder and all below it', async () => {
      expectSuccess(await cli(`extract sealed a ./css/ -o out ${KEY}`));
      expect(readTree(path('out'))).to.have.keys('a', 'css/b', 'css/deep/c');
    });

    it('refuses a name that chooses nothing', async () => {
      expectExit(await cli(`extract sealed a cs -o out ${KEY}`), 1, /no file or folder "cs"/);
      expect(added()).to.eql(['sealed']);
    });
  });

  describe('extract --replace', () => {
    beforeEach(async () => {
      await writeArchive(['a']);
      writeTree(path('out'), { 'keys/other.key': key, old: 'old' });
    });

    it('takes the place of a folder', async () => {
      expectSuccess(await cli(`extract sealed -o out --replace ${KEY}`));
      expect([added(), readTree(path('out'))]).to.eql([['out', 'sealed'], { a: 'content' }]);
    });

    it('refuses a folder that holds a key file, or the package behind stdin', async () => {
      write('out/sealed', read('sealed'));
      const before = readTree(path('out'));
      const line = 'extract sealed -o out --replace --key out/keys/other.key';
      expectExit(await cli(line), 1, /out holds out\/keys\/other.key.*SAME_FILE/);
      if (process.platform === 'linux') {
        const result = await sh(`sealpack extract -o out --replace ${KEY} < out/sealed`);
        expectExit(result, 1, /SAME_FILE/);
      }
      expect(readTree(path('out'))).to.eql(before);
    });
  });

  describe('on a terminal', () => {
    needsTerminal();

    it('draws a progress bar to seal and to extract', async () => {
      writeTree(path('skin'), { a: 'text' });
      const { status, screen } = await terminal(
        `sealpack encrypt skin -o sealed --to other.pub && sealpack extract sealed -o out ${KEY}`,
      );
      expect(status).to.equal(0);
      expect(screen.match(/100% {2}4 B of 4 B/g)).to.have.length(2);
    });
  });

  it('has no flag that the manual leaves out', async () => {
    const flagsIn = (text) => text.match(/--[a-z-]+/g);
    const pages = ['cli', 'archives'].map((page) => readFileSync(join(ROOT, `docs/${page}.md`)));
    for (const command of ['list', 'extract']) {
      const { stdout } = await cli([command, '--help']);
      expect(flagsIn(pages.join())).to.include.members(flagsIn(stdout));
    }
  });
});
