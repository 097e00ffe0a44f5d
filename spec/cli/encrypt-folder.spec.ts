import { symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { openArchive } from 'sealpack/zip';
import { expectExit, useCommand } from '../support/command.ts';
import { needsUnix } from '../support/unix.js';
import { key, namesOf, writeTree } from '../zip/support.ts';

describe('sealpack encrypt, of a folder,', () => {
  const { added, cli, path, read, write } = useCommand();
  beforeEach(() => writeTree(path('skin'), { '.env': '', '.git/a': '', 'a.log': '', 'b.log': '' }));
  async function sealed(flags) {
    const { status, stderr } = await cli(`encrypt skin -o out --to other.pub ${flags}`);
    expect(status, stderr).to.equal(0);
    const archive = await openArchive(read('out'), { key });
    return { names: namesOf(archive), size: archive.header.size, stderr };
  }

  it('takes patterns from files and then from flags, and counts what it left out', async () => {
    write('patterns', Buffer.from('\ufeff.*\r\n*.log\r\n', 'utf16le'));
    expect(await sealed('--exclude !b.log --exclude-from patterns')).to.deep.include({
      names: ['b.log'],
      stderr: 'sealpack: left out 3 entries\n',
    });
  });

  it('says so if the patterns have missed', async () => {
    expect((await sealed('--exclude skin/.env --exclude skin/')).stderr).to.equal(
      'sealpack: left out 0 entries\n' +
        'sealpack: warning: The pattern "skin/.env" leaves nothing out. Start it inside the folder.\n',
    );
  });

  it('names the links that it skips, as text', async function () {
    needsUnix();
    symlinkSync('a.log', path('skin/link\x9b'));
    expect((await sealed('--links skip')).stderr).to.equal(
      'sealpack: skipped "link\\u009b"\nsealpack: left out 1 entry\n',
    );
  });

  it('declares the size with --no-compress', async () => {
    const { size, stderr } = await sealed('--no-compress');
    expect([typeof size, stderr]).to.eql(['number', '']);
  });

  for (const [what, args, status, message] of [
    ['a path for a pattern', 'skin -o out --exclude ./.env', 2, /would not match/],
    ['a missing file of patterns', 'skin -o out --exclude-from none', 1, /none.*ENOENT/],
    ['patterns for a file', 'skin/.env -o out --exclude .env', 2, /Only a folder/],
    ['to write over its patterns', 'skin -o maker.pub --exclude-from maker.pub', 1, /SAME_FILE/],
  ]) {
    it(`refuses ${what}`, async () => {
      expectExit(await cli(`encrypt ${args} --to other.pub`), status, message);
      expect(added()).to.eql(['skin']);
    });
  }
});
