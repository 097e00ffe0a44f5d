// Signed resumable uploads over loopback, with client and server in processes of their own, requests of
// 32 MiB, a FileStore, and the plaintext synced to disk and compared with its digest.
//
// With faults: `sealpack upload` sends the package through a proxy that resets the connection
// at evenly spread offsets, and the server gets SIGKILL now and then. What is sent twice is what the
// proxy passed on, HTTP headers included, beyond the package's length.
//
// Without faults: the time from the client's start to its last answer. The baseline is
// tus-js-client to a plain @tus/server, which calls decryptFile before it answers.
import { equal } from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { encryptFile, generateKeyPair } from '../../dist/bundle/index.js';
import { startCuttingProxy } from '../../spec/support/cutting-proxy.js';
import { atMost, median, of, ratio, spread, table, targets, whole } from '../support/figures.js';
import { GiB, MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { RELEASE } from '../support/release.js';
import { alternate, child, expectDigest, pathOf, warm, writeSample } from '../support/run.js';

const SIZE = scaled(512, 128) * MiB;
const CUTS = scaled(8, 2);
const KILLS = scaled(2, 1);
const ROUNDS = scaled(5, 1);
const WAYS = [
  { name: 'tus-js-client, @tus/server, then `decryptFile`', client: 'stock', isPlain: true },
  { name: '`upload()` and the gate', client: 'upload' },
  { name: `the same, to the gate of ${RELEASE}`, client: 'upload', release: RELEASE },
];

const evenly = (count, length) =>
  Array.from({ length: count }, (_, index) => Math.floor((length * (index + 0.6)) / (count + 0.3)));

async function makePackage(folder) {
  const [receiver, sender] = [await generateKeyPair('x25519'), await generateKeyPair('ed25519')];
  const [plain, path] = [join(folder, 'plain'), join(folder, 'sealed')];
  const digest = await writeSample(plain, SIZE);
  await encryptFile(plain, path, { to: receiver.publicKey, signWith: sender.privateKey });
  await rm(plain);
  const reading = { key: receiver.privateKey, signedBy: sender.publicKey };
  return { path, digest, reading, length: (await stat(path)).size };
}

/** `kill` resolves to the server's peak RSS and processor seconds. */
async function startServer(job) {
  const server = fork(pathOf('children/resumable-server.js'), [JSON.stringify(job)]);
  const [{ port }] = await once(server, 'message');
  async function kill() {
    server.send('report');
    const [costs] = await once(server, 'message');
    server.kill('SIGKILL');
    await once(server, 'exit');
    return costs;
  }
  return { port, kill };
}

async function expectOutput(folder, digest) {
  await expectDigest(join(folder, 'out'), digest, 'An upload');
  await rm(join(folder, 'out'));
}

async function withFaults(folder, { path, digest, reading, length }) {
  let server = await startServer({ reading, folder });
  const proxy = await startCuttingProxy(server.port, evenly(CUTS, length));
  try {
    const sent = child('resumable-client', {
      client: 'command',
      path,
      url: `${proxy.origin}/uploads`,
    });
    for (const offset of evenly(KILLS, length)) {
      while (proxy.passed < offset) await Promise.race([sleep(5), sent]);
      await server.kill();
      server = await startServer({ reading, folder });
      proxy.port = server.port;
    }
    await sent;
    await server.kill();
    equal(proxy.cuts, CUTS);
    await expectOutput(folder, digest);
    return (proxy.passed / length - 1) * 100;
  } finally {
    proxy.close();
  }
}

async function withoutFaults(folder, { path, digest, reading }) {
  return alternate(ROUNDS, WAYS, async ({ client, isPlain, release }) => {
    const server = await startServer({ reading, folder, isPlain, release });
    const url = `http://127.0.0.1:${server.port}/uploads`;
    await warm(path);
    const { seconds } = await child('resumable-client', { client, path, url });
    const { peak, processor } = await server.kill();
    await expectOutput(folder, digest);
    return { rate: SIZE / MiB / seconds, peak, processor: (processor * GiB) / SIZE };
  });
}

/** The client's peak RSS when the whole package goes in one request. */
async function toPlainGate({ path, reading }) {
  const job = { route: 'http', keys: { receiver: { privateKey: reading.key } } };
  const server = fork(pathOf('children/gate-server.js'), [JSON.stringify(job)]);
  try {
    const url = `http://127.0.0.1:${(await once(server, 'message'))[0]}/`;
    return (await child('resumable-client', { client: 'upload', path, url })).rss;
  } finally {
    server.disconnect();
  }
}

export async function run(folder) {
  process.env.XDG_STATE_HOME = folder;
  const sealed = await makePackage(folder);
  const twice = await withFaults(folder, sealed);
  const results = await withoutFaults(folder, sealed);
  const plain = await toPlainGate(sealed);

  const head = ['', 'MiB/s', "server's processor, s/GiB", "server's RSS, MiB"];
  const rows = results.map((rounds, index) => [
    WAYS[index].name,
    spread(of(rounds, 'rate')),
    median(of(rounds, 'processor')).toFixed(1),
    whole(median(of(rounds, 'peak'))),
  ]);
  const cost = ratio(results[1], results[2], 'processor');
  return [
    table(head, rows.slice(0, -1)),
    `With ${CUTS} cuts and ${KILLS} killed servers, ${twice.toFixed(1)}% of the bytes were sent twice.`,
    { unpublished: table(head, rows.slice(-1)) },
    targets([
      atMost(`the server's processor time, against ${RELEASE}`, 0.85, [cost], '×'),
      atMost('`upload()` to a plain gate, in one request: peak RSS', 200, [plain], 'MiB'),
    ]),
  ];
}
