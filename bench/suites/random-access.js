// How much of a package is fetched to open it and read 1 MiB from its middle, counted at the source.
import { randomBytes } from 'node:crypto';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { encryptFile, openPackage } from '../../dist/bundle/index.js';
import { makeKeys } from '../contenders/sealpack.js';
import { atMost, targets } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';

// The costliest case: the range straddles a boundary, and the last unit is as long as it can be.
const ROUND_SIZE = scaled(5 * GiB, 64 * MiB);
const SIZE = ROUND_SIZE - 1;
const OFFSET = ROUND_SIZE / 2 + 1;

export async function run(folder) {
  const { receiver, sender } = await makeKeys();
  const [plain, sealed] = [join(folder, 'plain'), join(folder, 'sealed')];
  const wanted = randomBytes(MiB);
  const sparse = await open(plain, 'w');
  await sparse.truncate(SIZE);
  await sparse.write(wanted, 0, MiB, OFFSET);
  await sparse.close();

  const rows = [];
  for (const [kind, signWith, most] of [
    ['unsigned', undefined, 1.2],
    ['signed', sender.privateKey, 2.2],
  ]) {
    const { packageSize } = await encryptFile(plain, sealed, { to: receiver.publicKey, signWith });
    const file = await open(sealed);
    let fetched = 0;
    async function read(offset, length) {
      fetched += length;
      return (await file.read(Buffer.alloc(length), 0, length, offset)).buffer;
    }
    const opened = await openPackage({ size: packageSize, read }, { key: receiver.privateKey });
    if (!wanted.equals(await opened.read(OFFSET, MiB))) throw new Error('The output is wrong.');
    await file.close();
    await rm(sealed);
    rows.push(atMost(`read from the package, ${kind}`, most, [fetched / MiB], 'MiB'));
  }
  return [targets(rows)];
}
