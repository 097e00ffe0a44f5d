// Resumable uploads over loopback, with client and server in processes of their own, requests of
// 32 MiB, a FileStore, and the plaintext synced to disk and compared with its digest.
//
// With faults: `sealpack upload` sends a signed package through a proxy that resets the connection
// at evenly spread offsets, and the server gets SIGKILL three times. What is sent twice is what the
// proxy passed on, HTTP headers included, beyond the package's length. Memory is peak RSS; the
// server's is the highest of its four lives.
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
import { atLeast, atMost, median, spread, table, targets, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { alternate, child, expectDigest, pathOf, writeSample } from '../support/run.js';

const FAULTY_SIZE = scaled(5120, 512) * MiB;
const CUTS = scaled(20, 2);
const KILLS = scaled(3, 1);
const CLEAN_SIZE = scaled(1024, 128) * MiB;
const ROUNDS = scaled(3, 1);
const WAYS = [
  { name: 'tus-js-client, @tus/server, then `decryptFile`', client: 'stock', isPlain: true },
  { name: 'tus-js-client and the gate', client: 'stock' },
  { name: '`upload()` and the gate', client: 'upload' },
];

const evenly = (count, length) =>
  Array.from({ length: count }, (_, index) => Math.floor((length * (index + 0.6)) / (count + 0.3)));

async function makePackage(folder, size, isSigned) {
  const [receiver, sender] = [await generateKeyPair('x25519'), await generateKeyPair('ed25519')];
  const [plain, path] = [join(folder, 'plain'), join(folder, 'sealed')];
  const digest = await writeSample(plain, size);
  const signWith = isSigned ? sender.privateKey : undefined;
  await encryptFile(plain, path, { to: receiver.publicKey, signWith });
  await rm(plain);
  const reading = { key: receiver.privateKey, signedBy: isSigned ? sender.publicKey : 'anyone' };
  return { path, digest, reading, length: (await stat(path)).size };
}

/** `kill` resolves to the server's peak RSS. */
async function startServer(job) {
  const server = fork(pathOf('children/resumable-server.js'), [JSON.stringify(job)]);
  const [{ port }] = await once(server, 'message');
  async function kill() {
    server.send('report');
    const [{ peak }] = await once(server, 'message');
    server.kill('SIGKILL');
    await once(server, 'exit');
    return peak;
  }
  return { port, kill };
}

async function expectOutput(folder, digest) {
  await expectDigest(join(folder, 'out'), digest, 'An upload');
  await rm(join(folder, 'out'));
}

async function withFaults(folder) {
  const { path, digest, reading, length } = await makePackage(folder, FAULTY_SIZE, true);
  let server = await startServer({ reading, folder });
  const proxy = await startCuttingProxy(server.port, evenly(CUTS, length));
  const peaks = [];
  try {
    const sent = child('resumable-client', {
      client: 'command',
      path,
      url: `${proxy.origin}/uploads`,
    });
    for (const offset of evenly(KILLS, length)) {
      while (proxy.passed < offset) await Promise.race([sleep(5), sent]);
      peaks.push(await server.kill());
      server = await startServer({ reading, folder });
      proxy.port = server.port;
    }
    const { seconds, rss } = await sent;
    peaks.push(await server.kill());
    equal(proxy.cuts, CUTS);
    await expectOutput(folder, digest);
    return {
      seconds,
      client: rss,
      server: Math.max(...peaks),
      twice: (proxy.passed / length - 1) * 100,
    };
  } finally {
    proxy.close();
  }
}

async function withoutFaults(folder, isSigned) {
  const { path, digest, reading } = await makePackage(folder, CLEAN_SIZE, isSigned);
  return alternate(ROUNDS, WAYS, async ({ client, isPlain }) => {
    const server = await startServer({ reading, folder, isPlain });
    const url = `http://127.0.0.1:${server.port}/uploads`;
    const { seconds, rss } = await child('resumable-client', { client, path, url });
    const peak = await server.kill();
    await expectOutput(folder, digest);
    return { speed: CLEAN_SIZE / MiB / seconds, client: rss, server: peak };
  });
}

/** The client's peak RSS when the whole package goes in one request. */
async function toPlainGate(folder) {
  const { path, reading } = await makePackage(folder, CLEAN_SIZE, false);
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
  const faulty = await withFaults(folder);
  const kinds = [await withoutFaults(folder, false), await withoutFaults(folder, true)];
  const plain = await toPlainGate(folder);

  const speeds = (runs) => runs.map(({ speed }) => speed);
  const peak = (way, side) =>
    Math.max(...kinds.flatMap((kind) => kind[way].map((one) => one[side])));
  const ratios = (way) => kinds.map((kind) => median(speeds(kind[way])) / median(speeds(kind[0])));
  const faults = `${whole(FAULTY_SIZE / MiB)} MiB, ${CUTS} cuts, ${KILLS} kills`;
  return [
    table(
      [
        `${whole(CLEAN_SIZE / MiB)} MiB, no faults`,
        'unsigned, MiB/s',
        'signed, MiB/s',
        'client, MiB',
        'server, MiB',
      ],
      WAYS.map(({ name }, way) => [
        name,
        ...kinds.map((kind) => spread(speeds(kind[way]))),
        whole(peak(way, 'client')),
        whole(peak(way, 'server')),
      ]),
    ),
    `With faults (${faults}), the package arrived intact in ${whole(faulty.seconds)} s.`,
    targets([
      atMost('with faults: sent twice', 3, [faulty.twice], '%'),
      atMost('with faults: peak RSS, client / server', 160, [faulty.client, faulty.server], 'MiB'),
      atLeast(
        'no faults, tus-js-client: speed over the baseline, unsigned / signed',
        0.5,
        ratios(1),
      ),
      atLeast('no faults, `upload()`: the same', 0.5, ratios(2)),
      atMost('no faults, `upload()`: peak RSS', 150, [peak(2, 'client')], 'MiB'),
      atMost('`upload()` to a plain gate, in one request: peak RSS', 200, [plain], 'MiB'),
    ]),
  ];
}
