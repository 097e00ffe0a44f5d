// One large upload over loopback, to a node:http server in a fresh process that counts the plaintext
// and discards it. The routes take turns. `sealpack/fetch` runs on @hono/node-server, whose making
// of a web stream from the request is counted against the gate. The client sends a file that is in
// the page cache, and the time runs from its first byte to the answer.
import { equal } from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { open, rm, stat } from 'node:fs/promises';
import { request } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { encryptFile } from '../../dist/bundle/index.js';
import { makeKeys } from '../contenders/sealpack.js';
import { atLeast, atMost, median, spread, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, pathOf, writeSample } from '../support/run.js';

const SIZE = scaled(GiB, 256 * MiB);
const ROUNDS = scaled(7, 3);
const ROUTES = {
  none: 'nothing: the request is read and discarded',
  stream: '`DecryptStream` alone',
  http: '`sealpack/http`',
  fetch: '`sealpack/fetch`',
};

/** Sends from one buffer, so that the client takes little of the processor from the server. */
async function post(port, path) {
  const file = await open(path);
  const headers = { 'content-length': (await file.stat()).size };
  const sending = request({ host: '127.0.0.1', port, method: 'POST', headers, agent: false });
  const write = promisify(sending.write).bind(sending);
  const memory = Buffer.alloc(MiB);
  const send = async () => {
    for (let length; (length = (await file.read(memory)).bytesRead);) {
      await write(memory.subarray(0, length));
    }
    sending.end();
  };
  const answer = once(sending, 'response').then(([response]) => json(response));
  const [result] = await Promise.all([answer, send()]).finally(() => file.close());
  return result;
}

async function upload(route, keys, path) {
  const server = fork(pathOf('children/gate-server.js'), [JSON.stringify({ route, keys })]);
  try {
    const [port] = await once(server, 'message');
    const start = performance.now();
    const { bytes, rss } = await post(port, path);
    const seconds = (performance.now() - start) / 1000;
    equal(bytes, route === 'none' ? (await stat(path)).size : SIZE);
    return { speed: SIZE / MiB / seconds, rss };
  } finally {
    server.disconnect();
    await once(server, 'exit');
  }
}

export async function run(folder) {
  const keys = await makeKeys();
  const [plain, sealed] = [join(folder, 'plain'), join(folder, 'sealed')];
  await writeSample(plain, SIZE);
  await encryptFile(plain, sealed, { to: keys.receiver.publicKey });
  await rm(plain);

  const results = await alternate(ROUNDS, Object.keys(ROUTES), (route) =>
    upload(route, keys, sealed),
  );
  const rows = Object.values(ROUTES).map((name, index) => ({
    name,
    speeds: results[index].map(({ speed }) => speed),
    peak: Math.max(...results[index].map(({ rss }) => rss)),
  }));
  const [, alone, ...gates] = rows;
  return [
    table(
      [`an upload of ${whole(SIZE / MiB)} MiB through`, 'MiB/s', "the server's peak RSS, MiB"],
      rows.map(({ name, speeds, peak }) => [name, spread(speeds), whole(peak)]),
    ),
    targets(
      gates.flatMap(({ name, speeds, peak }) => [
        atLeast(`${name}, speed against ${alone.name}`, 0.8, [
          median(speeds) / median(alone.speeds),
        ]),
        atMost(`${name}, peak RSS`, 130, [peak], 'MiB'),
      ]),
    ),
  ];
}
