import { readdirSync, rmSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { encrypt, loadKey } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { mutated } from '../fuzz/mutate.ts';
import { useFolder } from '../support/helpers.ts';
import { seeded } from '../support/keys.ts';
import { DESCRIPTOR, DOS, extraField, makeZip, numbers, readTree } from './support.ts';

const TEXTS = ['first '.repeat(9), 'second', ''];
const SAMPLES = [
  makeZip([{ name: 'a/b', data: TEXTS[0] }, 'a/c/', { name: 'd', data: TEXTS[1], method: 0 }]),
  makeZip(
    [
      {
        name: '.\\é',
        data: TEXTS[0],
        flags: DESCRIPTOR,
        extra: extraField(0x5455, numbers([1, 1], [4, 1e9])),
      },
      {
        name: 'e',
        data: TEXTS[1],
        host: DOS,
        size: 0xffffffff,
        extra: extraField(1, numbers([8, 6])),
      },
    ],
    { comment: 'note' },
  ),
];

describe('a ZIP with a few bytes changed', () => {
  const path = useFolder();

  it('is refused with a code, or gives just the listed files, unharmed and in their folder', async () => {
    const key = await loadKey({ kty: 'oct', k: seeded('archives', 32).toString('base64url') });
    const outcomes = new Set();

    async function check(zip) {
      let archive;
      try {
        archive = await openArchive(await encrypt(zip, { to: key }), { key });
        await archive.extract(path('out'));
      } catch (error) {
        expect(error.code, error.stack).to.match(/^ERR_SEALPACK_(BAD_ARCHIVE|LIMIT_EXCEEDED)$/);
        expect(readdirSync(path())).to.eql([]);
        outcomes.add(archive ? 'not extracted' : 'not opened');
        return;
      }
      expect(readdirSync(path())).to.eql(['out']);
      const files = Object.entries(readTree(path('out'))).filter(([name]) => !name.endsWith('/'));
      rmSync(path('out'), { recursive: true });
      expect(files.map(([name, text]) => [name, text.length])).to.have.deep.members(
        archive.entries
          .filter(({ isDirectory }) => !isDirectory)
          .map(({ name, size }) => [name, size]),
      );
      expect(TEXTS).to.include.members(files.map(([, text]) => text));
      outcomes.add('extracted');
    }

    await fc.assert(fc.asyncProperty(mutated(SAMPLES), check), { seed: 20240301, numRuns: 500 });
    expect([...outcomes]).to.have.members(['not opened', 'not extracted', 'extracted']);
  });
});
