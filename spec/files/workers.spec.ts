// One pass over each use of the workers. large-files.slow.ts has the rest.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { expect } from 'chai';
import { decryptFile, encryptFile } from 'sealpack';
import { expectBytes, failure, flip, MiB, plaintext, useFolder } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { needsUnix } from '../support/unix.js';
import { useWorkers } from '../support/workers.ts';

describe('worker threads', () => {
  const path = useFolder();
  const { seen, onProgress } = useWorkers();
  const opening = { key, signedBy: 'anyone', onProgress };
  const read = (name) => fs.readFileSync(path(name));

  before(function () {
    needs(this, 'a second core', availableParallelism() > 1);
  });

  function expectWorkDone() {
    expect(seen.answers).to.be.above(0);
    seen.answers = 0;
  }

  it('seal a large file, and find the first damage in it', async () => {
    fs.writeFileSync(path('plain'), plaintext(65 * MiB));
    const { headerLength } = await encryptFile(path('plain'), path('sealed'), { to, onProgress });
    expectWorkDone();
    fs.writeFileSync(path('sealed'), flip(flip(read('sealed'), 60 * MiB), 62 * MiB));
    const { code, offset } = await failure(decryptFile(path('sealed'), path('out'), opening));
    expect(code).to.equal('ERR_SEALPACK_BODY_TAMPERED');
    expect(offset).to.equal(60 * MiB - ((60 * MiB - headerLength) % (16384 + 16)));
    expectWorkDone();
  });

  it('give long runs to two large files at most, and to the next once those have ended', async () => {
    fs.writeFileSync(path('plain'), plaintext(32 * MiB));
    async function firstRun(name) {
      let first;
      const onProgress = ({ bytes }) => (first ??= bytes);
      await encryptFile(path('plain'), path(name), { to, onProgress });
      return first / MiB;
    }
    const together = await Promise.all([...'abcd'].map(firstRun));
    expect([...together.sort(), await firstRun('e')]).to.eql([0.5, 0.5, 2, 2, 2]);
    for (const name of 'abcde') {
      await decryptFile(path(name), path('out'), opening);
      expectBytes(read('out'), read('plain'));
    }
  });

  it('join in on a long pipe, and what they seal opens as a file', async () => {
    needsUnix();
    const bytes = plaintext(96 * MiB + 5);
    execFileSync('mkfifo', [path('fifo')]);
    await Promise.all([
      writeFile(path('fifo'), bytes),
      encryptFile(path('fifo'), path('sealed'), { to, onProgress }),
    ]);
    expectWorkDone();
    await decryptFile(path('sealed'), path('out'), opening);
    expectWorkDone();
    expectBytes(read('out'), bytes);
  });
});
