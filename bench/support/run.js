import { execFile } from 'node:child_process';
import { createCipheriv, createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { MiB } from './measure.js';

export const exec = promisify(execFile);

export const pathOf = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));

/** Runs children/NAME.js in a process of its own. The job and the result are JSON. */
export async function child(name, job, launcher = []) {
  const line = [...launcher, process.execPath, pathOf(`children/${name}.js`), JSON.stringify(job)];
  return JSON.parse((await exec(line[0], line.slice(1))).stdout);
}

/** Measures each entry once per round, so that a slow spell of the machine hits them all. */
export async function alternate(rounds, entries, measureOne) {
  const results = entries.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < entries.length; turn++) {
      const index = (turn + round) % entries.length;
      results[index].push(await measureOne(entries[index]));
    }
  }
  return results;
}

/**
 * Reads a file or a folder into the page cache. Call it before each timed run: some virtual
 * machines evict what has lain unread for a minute, however much memory is free.
 */
export async function warm(path) {
  // A browser may remove a file of its profile meanwhile.
  const line = 'test -e "$1" && { find "$1" -type f -exec cat {} + > /dev/null || true; }';
  await exec('bash', ['-c', line, 'bash', path]);
}

/** Writes bytes that do not compress, syncs them, and gives their digest. */
export async function writeSample(path, size) {
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const [zeros, hash, file] = [Buffer.alloc(MiB), createHash('sha256'), await open(path, 'w')];
  for (let written = 0; written < size; written += MiB) {
    const block = noise.update(zeros);
    hash.update(block);
    await file.writeFile(block);
  }
  await file.sync();
  await file.close();
  return hash.digest('hex');
}

export async function expectDigest(path, digest, who) {
  const hash = createHash('sha256');
  await pipeline(createReadStream(path, { highWaterMark: MiB }), hash);
  if (hash.read().toString('hex') !== digest) throw new Error(`${who} gave wrong output.`);
}
