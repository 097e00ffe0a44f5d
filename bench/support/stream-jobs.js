// Contenders between default `fs` streams, from a cached file to the null device.
import { equal } from 'node:assert/strict';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { GiB, MiB } from './measure.js';
import { alternate, child, exec, warm, writeSample } from './run.js';

/** Makes each contender's keys and package of `size` bytes, and checks a round trip. */
export async function enter(contenders, folder, size) {
  const plain = join(folder, 'plain');
  const digest = await writeSample(plain, size);
  const entries = [];
  for (const [id, { name, library, ...settings }] of Object.entries(contenders)) {
    const keys = await (await import(`../contenders/${library}.js`)).makeKeys();
    const sealed = join(folder, id);
    const encrypt = { library, keys, settings, direction: 'encrypt', from: plain };
    const decrypt = { library, keys, settings, direction: 'decrypt', from: sealed };
    await child('stream', { ...encrypt, to: sealed });
    equal((await child('stream', decrypt)).digest, digest, `${name ?? id} gave wrong output.`);
    entries.push({ id, size, encrypt, decrypt });
  }
  await exec('sync');
  return entries;
}

/**
 * Gives, by contender, the rounds of encrypting and those of decrypting. `rate` is in MiB/s, and
 * `processor` and `loop` in seconds for a GiB.
 *
 * @param launcher - A command line that each process is started under.
 */
export async function race(entries, rounds, launcher) {
  const results = Object.fromEntries(entries.map(({ id }) => [id, []]));
  for (const direction of ['encrypt', 'decrypt']) {
    const runs = await alternate(rounds, entries, async ({ id, size, [direction]: job }) => {
      await warm(job.from);
      const result = await child('stream', { ...job, to: devNull }, launcher);
      if (result.written < size) throw new Error(`${id} gave too little output.`);
      const [processor, loop] = [result.processor, result.loop].map((s) => (s * GiB) / size);
      return { ...result, processor, loop, rate: size / MiB / result.seconds };
    });
    entries.forEach(({ id }, index) => results[id].push(runs[index]));
  }
  return results;
}
