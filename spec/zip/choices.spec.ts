import { chownSync, readdirSync, statSync } from 'node:fs';
import { expect } from 'chai';
import { script } from '../support/cli.ts';
import { failure, refuses, useFolder } from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';
import { archiveOf, DOS, makeZip, readTree } from './support.ts';

describe('extract with a filter', () => {
  const path = useFolder();

  it('writes what is chosen with the folders above it, and counts only that', async () => {
    const archive = await archiveOf(['a.css', 'b.js', 'css/deep/c.css', 'js/d.js', 'empty/']);
    const [asked, progress] = [[], []];
    await archive.extract(path('out'), {
      filter: (entry) => (asked.push(entry), entry.name.endsWith('.css')),
      onProgress: (now) => progress.push(now),
    });
    expect(asked).to.have.ordered.members(archive.entries);
    expect(readTree(path('out'))).to.eql({ 'a.css': 'content', 'css/deep/c.css': 'content' });
    expect(progress.at(-1)).to.eql({ bytes: 14, total: 14 });
  });

  it('holds nothing against an entry that is left out', async () => {
    const unfit = [
      { name: 'link', mode: 0o120777 },
      { name: 'damaged', checksum: 1 },
      { name: 'large', data: 'x'.repeat(100) },
    ];
    const archive = await archiveOf(['a', ...unfit], { limits: { maxExtractedSize: 50 } });
    await archive.extract(path('out'), { filter: ({ name }) => name === 'a' });
    expect(readTree(path())).to.eql({ 'out/a': 'content' });
    const filter = ({ name }) => name === 'large';
    await refuses(archive.extract(path('other'), { filter }), 'LIMIT_EXCEEDED');
  });

  it('writes nothing for a filter that throws, or is asynchronous, or for other wrong options', async () => {
    const archive = await archiveOf(['a']);
    for (const options of [
      { filter: ({ nothing }) => nothing.length },
      { filter: async () => false },
      { filter: ['a'] },
      { modes: true },
      { links: 'kept' },
    ]) {
      expect(await failure(archive.extract(path('out'), options))).to.be.instanceOf(TypeError);
    }
    expect(readdirSync(path())).to.eql([]);
  });
});

describe("extract with modes: 'keep'", () => {
  needsUnix();
  const path = useFolder();
  const LOCKED = [
    { name: 'locked/', mode: 0o040000 },
    { name: 'locked/shut/', mode: 0o040555 },
    { name: 'locked/shut/file', mode: 0o100000 },
  ];

  it('gives the sealed permission bits, less the umask, and no special bit', async () => {
    const expected = [
      [{ name: 'secret', mode: 0o100600 }, 0o600],
      [{ name: 'read-only', mode: 0o100444 }, 0o440],
      [{ name: 'setuid', mode: 0o106777 }, 0o750],
      [{ name: 'sticky/', mode: 0o043711 }, 0o710],
      [{ name: 'folder-with-a-mode-of-a-file/', mode: 0o100644 }, 0o750],
      [{ name: 'from-windows', host: DOS }, 0o640],
      [{ name: 'implied/file', mode: 0o100200 }, 0o200],
    ];
    const archive = await archiveOf(expected.map(([entry]) => entry));
    const umask = process.umask(0o027);
    await archive.extract(path('out'), { modes: 'keep' }).finally(() => process.umask(umask));
    const modeOf = (name) => statSync(path('out', name)).mode & 0o7777;
    expect(expected.map(([{ name }]) => modeOf(name))).to.eql(expected.map(([, mode]) => mode));
    expect([modeOf(''), modeOf('implied')]).to.eql([0o700, 0o750]);
  });

  it('fills, and later replaces, folders that shut their own owner out', async () => {
    const isRoot = process.geteuid() === 0;
    if (isRoot) chownSync(path(), 1234, 1234);
    const { done } = script(`
      import { statSync } from 'node:fs';
      import { readZip } from 'sealpack/zip';
      const bytes = Buffer.from('${makeZip(LOCKED).toString('hex')}', 'hex');
      const zip = await readZip(new Blob([bytes]).stream());
      const out = ${JSON.stringify(path('out'))};
      // No mode stops root. Some builds of Node 20 cannot change their user.
      try { if (${isRoot}) process.seteuid(1234); } catch {}
      await zip.extract(out, { modes: 'keep' });
      console.log(statSync(out + '/locked').mode & 0o777);
      await zip.extract(out, { replace: true });
      if (${isRoot} && process.geteuid() !== 0) process.seteuid(0);
      await zip.close();`);
    expect(await done).to.include({ status: 0, stdout: '0\n' });
    expect(readTree(path())).to.eql({ 'out/locked/shut/file': 'content' });
  });
});
