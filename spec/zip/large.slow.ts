import { truncateSync } from 'node:fs';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { createZip } from 'sealpack/zip';
import { script } from '../support/cli.ts';
import { useCommand } from '../support/command.ts';
import { MiB } from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';
import { deflate64 } from './deflate64.ts';
import { key, makeZip, to, writeTree } from './support.ts';

describe('a small ZIP of much data', function () {
  this.timeout(180_000);
  const { cli, path, write } = useCommand();

  it('is sealed with a warning, whose limit lets a reader have it', async () => {
    writeTree(path('skin'), { 'disk.img': '' });
    truncateSync(path('skin/disk.img'), 1025 * MiB);
    const { status, stderr } = await cli('encrypt skin -o sealed --to other.pub');
    const [, flag, value] = /^sealpack: warning: .*\((--[a-z-]+)\) to (\d+)\.\n$/.exec(stderr);
    expect([status, flag, Number(value)]).to.eql([0, '--max-extracted-size', 1025 * MiB]);
    const line = 'extract sealed -o out --key other.key';
    expect((await cli(line)).stderr).to.include('LIMIT_EXCEEDED');
    expect((await cli(`${line} ${flag} ${value}`)).status).to.equal(0);
  });

  it('is not inflated into memory with Deflate64', async () => {
    // 44 KB that stand for 786 MB.
    const packed = deflate64(['a', ...Array(12_000).fill([65_538, 1])]);
    write('sealed', await encrypt(makeZip([{ name: 'a', method: 9, packed }]), { to }));
    const { stdout, stderr } = await script(`import { openArchive } from 'sealpack/zip';
      const archive = await openArchive(${JSON.stringify(path('sealed'))}, ${JSON.stringify({ key })});
      const before = process.resourceUsage().maxRSS;
      const { code } = await archive.read('a').catch((error) => error);
      await archive.close();
      console.log(JSON.stringify([code, (process.resourceUsage().maxRSS - before) / 1024]));`).done;
    const [code, growth] = JSON.parse(stdout);
    expect(code, stderr).to.equal('ERR_SEALPACK_BAD_ARCHIVE');
    expect(growth, 'MiB').to.be.below(150);
  });
});

describe('a stored ZIP of more than 4 GiB', function () {
  this.timeout(180_000);
  const { path } = useCommand();

  it('is as long as its size says', async () => {
    needsUnix();
    writeTree(path('skin'), { large: '', small: 'after it' });
    truncateSync(path('skin/large'), 2 ** 32);
    const zip = await createZip(path('skin'), { compress: false });
    let length = 0;
    for await (const piece of zip) length += piece.length;
    expect(length).to.equal(zip.size);
  });
});
