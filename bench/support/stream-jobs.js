// Contenders between `fs` streams, from a cached file to the null device.
import { rm } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { MiB } from './measure.js';
import { child, exec, expectDigest, warm, writeSample } from './run.js';

/** Gives two jobs for each contender, on `size` bytes: to encrypt, and to decrypt. */
export async function prepareJobs(contenders, folder, size) {
  const digest = await writeSample(join(folder, 'plain'), size);
  const jobs = [];
  for (const [index, one] of contenders.entries())
    jobs.push(...(await enter(one, index, folder, digest)));
  await exec('sync');
  return jobs;
}

/** Gives what the job's process measured, and its `rate` in MiB/s. */
export async function runJob(job, size, highWaterMark) {
  await warm(job.from);
  const result = await child('stream', { ...job, to: devNull, highWaterMark });
  if (result.written < size) throw new Error(`${job.name} gave too little output.`);
  return { ...result, rate: size / MiB / result.seconds };
}

/** Makes a contender's keys and package, checks a round trip, and gives its two jobs. */
async function enter([name, library, settings], index, folder, digest) {
  const keys = await (await import(`../contenders/${library}.js`)).makeKeys();
  const [plain, sealed, opened] = ['plain', `sealed-${index}`, 'opened'].map((file) =>
    join(folder, file),
  );
  const common = { name, library, keys, settings, folder };
  const encrypt = { ...common, direction: 'encrypt', from: plain };
  const decrypt = { ...common, direction: 'decrypt', from: sealed };
  await child('stream', { ...encrypt, to: sealed });
  await child('stream', { ...decrypt, to: opened });
  await expectDigest(opened, digest, name);
  await rm(opened);
  return [encrypt, decrypt];
}
