// One gate under waves of good, wrong, stalled and broken uploads, all at once. After each wave its
// process must be back at its first count of sockets and descriptors, and its memory is read after a
// collection. Then 16 clients send wrong files, each on a new connection, as fast as they are refused.
import { deepEqual, equal } from 'node:assert/strict';
import { fork } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdir, rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { encrypt } from '../../dist/bundle/index.js';
import { makeKeys } from '../contenders/sealpack.js';
import { atMost, table, targets, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { expectDigest, pathOf } from '../support/run.js';

const WAVES = scaled(5, 1);
const REFUSING_MS = scaled(3000, 1000);
const GOOD = 200;
const BAD_OF_EACH_KIND = 25;

/** Sends `bytes` of a body of `length` bytes, and gives the status. */
function post(port, bytes, length = bytes.length, disconnect = false) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.write(`POST / HTTP/1.1\r\nHost: bench\r\nContent-Length: ${length}\r\n\r\n`);
  socket.write(bytes, () => disconnect && socket.destroy());
  let status;
  socket.once('data', (answer) => {
    status = Number(answer.toString().split(' ')[1]);
    socket.destroy();
  });
  return new Promise((resolve) => socket.on('close', () => resolve(status)));
}

async function refusalsPerSecond(port, bytes, length, status) {
  const start = performance.now();
  let count = 0;
  const client = async () => {
    for (; performance.now() - start < REFUSING_MS; count++)
      equal(await post(port, bytes, length), status);
  };
  await Promise.all(Array.from({ length: 16 }, client));
  return whole((count * 1000) / (performance.now() - start));
}

async function makeFiles(keys) {
  const content = randomBytes(4 * MiB);
  const seal = ({ receiver }) => encrypt(content, { to: receiver.publicKey, flag: 'THEME' });
  const good = await seal(keys);
  const tampered = Buffer.from(good);
  tampered[16 + parseInt(good.toString('latin1', 8, 16), 16) - 1] ^= 1;
  return {
    digest: createHash('sha256').update(content).digest('hex'),
    good,
    tampered,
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
    const rate = (name, status) =>
      refusalsPerSecond(start.port, files[name].subarray(0, 65536), files[name].length, status);
    const refusals = [
      ['a renamed video', await rate('video', 415)],
      ['a package for another key', await rate('foreign', 422)],
      ['a changed header, which costs an RSA-3072 unwrap', await rate('tampered', 422)],
    ];
    await atRest();

    const row = (name, figure) => [
      name,
      ...[start, ...states].map((state) => whole(state[figure])),
    ];
    return [
      table(
        ['server, MiB', 'at the start', ...states.map((_, index) => `after wave ${index + 1}`)],
        [row('heap and buffers in use', 'held'), row('RSS', 'rss'), row('peak RSS', 'peak')],
      ),
      table(['refusals of', 'per second'], refusals),
      targets([
        atMost(
          'heap and buffers, over their level at the start',
          8,
          [states.at(-1).held - start.held],
          'MiB',
        ),
      ]),
    ];
  } finally {
    server.disconnect();
  }
}
