// One step of bench/suites/archives.js. Prints its peak memory, its processor time, and what it read.
import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { generateKeyPair } from '../../dist/bundle/index.js';
import { encryptDirectory, openArchive } from '../../dist/bundle/zip.js';
import { peakRss } from '../support/measure.js';

const { step, folder, sealed, keys, entry } = JSON.parse(process.argv[2]);
const counts = { fetched: 0, size: 0 };

async function seal() {
  const { privateKey: signWith } = await generateKeyPair('ed25519');
  await encryptDirectory(folder, sealed, { to: readFileSync(`${keys}.pub`), signWith });
}

async function withArchive(work) {
  const file = await open(sealed);
  counts.size = (await file.stat()).size;
  async function read(offset, length) {
    counts.fetched += length;
    return (await file.read(Buffer.allocUnsafe(length), 0, length, offset)).buffer;
  }
  const options = { key: readFileSync(`${keys}.key`), signedBy: 'anyone' };
  await work(await openArchive({ size: counts.size, read }, options));
  await file.close();
}

const before = process.cpuUsage();
if (step === 'seal') await seal();
if (step === 'extract') await withArchive((archive) => archive.extract(folder));
if (step === 'read') await withArchive((archive) => archive.read(entry));
const { user, system } = process.cpuUsage(before);
console.log(JSON.stringify({ ...counts, rss: peakRss(), cpu: user + system }));
