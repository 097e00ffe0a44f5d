// One gate under waves of good, wrong, stalled and broken uploads, all at once. After each wave its
// process must be back at its first count of sockets and descriptors, and its memory is read after a
// collection.
import { deepEqual, equal } from 'node:assert/strict';
import { fork } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { encrypt } from '../../dist/bundle/index.js';
import { makeKeys } from '../contenders/sealpack.js';
import { atMost, table, targets, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { post } from '../support/raw-post.js';
import { expectDigest, pathOf } from '../support/run.js';

const WAVES = scaled(3, 1);
const GOOD = 500;
const BAD_OF_EACH_KIND = 25;

async function makeFiles(keys) {
  const content = randomBytes(4 * MiB);
  const seal = ({ receiver }) => encrypt(content, { to: receiver.publicKey, flag: 'THEME' });
  const good = await seal(keys);
  return {
    digest: createHash('sha256').update(content).digest('hex'),
    good,
    foreign: await seal(await makeKeys()),
    video: Buffer.concat([Buffer.from('\0\0\0\x18ftypmp42'), content]),
  };
}

/** All at once. Throws unless each client gets its answer, and just the good files are stored. */
async function wave(port, { digest, good, foreign, video }, folder) {
  const half = good.subarray(0, 2 * MiB);
  const clients = [
    [video, video.length, 415],
    [foreign, foreign.length, 422],
    [good.subarray(0, 100), good.length, 408],
    [half, good.length, 408],
    [half, good.length, undefined],
    ...Array(GOOD / BAD_OF_EACH_KIND).fill([good, good.length, 201]),
  ];
  const all = Array(BAD_OF_EACH_KIND).fill(clients).flat();
  const statuses = all.map(([bytes, length, status]) => post(port, bytes, length, !status));
  deepEqual(
    await Promise.all(statuses),
    all.map(([, , status]) => status),
  );

  const stored = await readdir(folder);
  equal(stored.length, GOOD);
  for (const name of stored) {
    await expectDigest(join(folder, name), digest, 'An upload');
    await rm(join(folder, name));
  }
}

export async function run(folder) {
  const keys = await makeKeys();
  const files = await makeFiles(keys);
  const job = JSON.stringify({ keys, folder });
  const server = fork(pathOf('children/upload-server.js'), [job], { execArgv: ['--expose-gc'] });
  const [start] = await once(server, 'message');

  async function atRest() {
    // Longer than the gate lingers.
    await sleep(3000);
    server.send('report');
    const [state] = await once(server, 'message');
    deepEqual([state.busy, state.sockets, state.descriptors], [0, 0, start.descriptors]);
    return state;
  }

  try {
    const states = [];
    while (states.length < WAVES) {
      await wave(start.port, files, folder);
      states.push(await atRest());
    }

    const { peak, held } = states.at(-1);
    return [
      table(
        ['', 'peak RSS', 'heap and buffers before', 'and after'],
        [[`${GOOD} uploads at once, MiB`, ...[peak, start.held, held].map(whole)]],
      ),
      targets([atMost(`peak RSS with ${GOOD} uploads at once`, 450, [peak], 'MiB')]),
    ];
  } finally {
    server.disconnect();
  }
}
