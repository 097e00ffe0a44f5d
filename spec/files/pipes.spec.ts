import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { expect } from 'chai';
import { decrypt, decryptFile, DecryptStream, encrypt, encryptFile } from 'sealpack';
import {
  CHUNK,
  cut,
  expectBytes,
  failure,
  flip,
  MiB,
  plaintext,
  refuses,
  run,
  seal,
  SEALED_CHUNK,
  until,
  useFolder,
} from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { needsUnix } from '../support/unix.js';

const bytes = plaintext(5 * MiB + 7);

describe('input from a pipe', () => {
  needsUnix();
  const path = useFolder();
  const read = () => fs.readFileSync(path('out'));

  /** What is written to it stays after a failure. */
  let output;
  beforeEach(() => {
    execFileSync('mkfifo', [path('fifo')]);
    output = fs.openSync(path('out'), 'w');
  });
  afterEach(() => fs.closeSync(output));

  /** Feeds the pipe while `work` reads it, which may stop early. */
  async function piped(content, work, options) {
    fs.ftruncateSync(output);
    const feeding = writeFile(path('fifo'), cut(content, 50_001)).catch(() => {});
    return work(path('fifo'), `/dev/fd/${output}`, options).finally(() => feeding);
  }

  for (const [kind, sealing, opening] of [
    ['unsigned', { to }, { key, signedBy: 'anyone' }],
    ['signed', { to, signWith }, { key, signedBy }],
  ]) {
    it(`round-trips on and around the ends of units and runs, ${kind}`, async () => {
      for (const size of [0, 1, CHUNK, 2 * MiB - 1, 2 * MiB, 4 * MiB + 1]) {
        await piped(bytes.subarray(0, size), encryptFile, sealing);
        const sealed = read();
        expectBytes((await decrypt(sealed, opening)).data, bytes.subarray(0, size));
        const seen = [];
        await piped(sealed, decryptFile, { ...opening, onProgress: (it) => seen.push(it.bytes) });
        expectBytes(read(), bytes.subarray(0, size));
        expect(seen).to.eql(seen.toSorted((a, b) => a - b));
        expect(seen.at(-1)).to.equal(size);
      }
    });

    for (const size of [undefined, bytes.length]) {
      it(`fails as a stream does, after the same bytes: ${kind}, of size ${size}`, async () => {
        const { sealed } = await seal(bytes, { ...sealing, size });
        const longer = Buffer.concat([sealed, plaintext(MiB)]);
        for (const [damaged, limits] of [
          [flip(flip(sealed, MiB), 3 * MiB)],
          [flip(sealed, -1)],
          [sealed.subarray(0, 3 * MiB)],
          [longer],
          [flip(longer, 4.5 * MiB)],
          [sealed, { maxSize: 3 * MiB + 1 }],
        ]) {
          const stream = await run(new DecryptStream({ ...opening, limits }), damaged);
          const error = await failure(piped(damaged, decryptFile, { ...opening, limits }));
          expect([error.code, error.message]).to.eql([stream.error.code, stream.error.message]);
          expectBytes(read(), stream.data);
        }
      });
    }
  }

  it('must have the size that was declared for it', async () => {
    for (const size of [bytes.length - 1, bytes.length + 1]) {
      await refuses(piped(bytes, encryptFile, { to, size }), 'SIZE_MISMATCH');
    }
  });

  it('is passed on, and refused if it is damaged, while its writer is silent', async () => {
    const sealed = await encrypt(bytes, { to });
    const opening = decryptFile(path('fifo'), `/dev/fd/${output}`, { key, signedBy: 'anyone' });
    const refusal = refuses(opening, 'BODY_TAMPERED');
    const writer = await open(path('fifo'), 'w');
    try {
      await writer.writeFile(sealed.subarray(0, 3 * SEALED_CHUNK));
      await until(() => read().length === 2 * CHUNK);
      await writer.writeFile(Buffer.alloc(SEALED_CHUNK));
      await refusal;
    } finally {
      await writer.close();
    }
  });
});
