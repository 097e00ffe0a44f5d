// 16 clients send wrong files, each on a new connection, as fast as they are refused. A gate with
// `onOutcome` takes turns with the release that had none. The clients share the server's cores,
// which hides part of any difference, so the server's own processor time is compared too.
import { equal } from 'node:assert/strict';
import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { encrypt, readHeader } from '../../dist/bundle/index.js';
import { makeKeys } from '../contenders/sealpack.js';
import { atLeast, median, spread, table, targets } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { post } from '../support/raw-post.js';
import { alternate, pathOf } from '../support/run.js';

const RELEASE = '2f15adf';
const ROUNDS = scaled(11, 5);
const ROUND_MS = scaled(400, 300);
const WARMING_MS = scaled(1500, 500);

async function wrongFiles(keys) {
  const content = randomBytes(4 * MiB);
  const seal = ({ receiver }) => encrypt(content, { to: receiver.publicKey, flag: 'THEME' });
  const tampered = await seal(keys);
  tampered[(await readHeader(tampered)).headerLength - 1] ^= 1;
  return [
    ['a renamed video', Buffer.concat([Buffer.from('\0\0\0\x18ftypmp42'), content]), 415],
    ['a package for another key', await seal(await makeKeys()), 422],
    ['a changed header, which costs an RSA-3072 unwrap', tampered, 422],
  ];
}

async function startServer(key, release) {
  const child = fork(pathOf('children/refusing-server.js'), [JSON.stringify({ key, release })]);
  const [{ port }] = await once(child, 'message');
  const state = async () => (child.send('report'), (await once(child, 'message'))[0]);
  return { port, release, state, stop: () => child.disconnect() };
}

async function refuse(server, [, file, status], duration) {
  const before = await server.state();
  const start = performance.now();
  let count = 0;
  const client = async () => {
    for (; performance.now() - start < duration; count++) {
      equal(await post(server.port, file.subarray(0, 65536), file.length), status);
    }
  };
  await Promise.all(Array.from({ length: 16 }, client));
  const seconds = (performance.now() - start) / 1000;
  const after = await server.state();
  equal(after.outcomes - before.outcomes, server.release ? 0 : count);
  return { rate: count / seconds, cpuRate: count / (after.seconds - before.seconds) };
}

export async function run() {
  const keys = await makeKeys();
  const { privateKey } = keys.receiver;
  const servers = [await startServer(privateKey), await startServer(privateKey, RELEASE)];
  const rows = [];
  try {
    for (const kind of await wrongFiles(keys)) {
      for (const server of servers) await refuse(server, kind, WARMING_MS);
      const [now, then] = await alternate(ROUNDS, servers, (one) => refuse(one, kind, ROUND_MS));
      const ratio = (name) => median(now.map((round, index) => round[name] / then[index][name]));
      const rates = [now, then].map((rounds) => spread(rounds.map(({ rate }) => rate)));
      rows.push({ name: kind[0], rates, rate: ratio('rate'), cpuRate: ratio('cpuRate') });
    }
  } finally {
    for (const server of servers) server.stop();
  }
  const against = (what, figure) =>
    atLeast(
      `refusals ${what}, against ${RELEASE}`,
      0.9,
      rows.map((row) => row[figure]),
    );
  return [
    table(
      ['refusals a second of', 'with `onOutcome`', `release ${RELEASE}`],
      rows.map(({ name, rates }) => [name, ...rates]),
    ),
    targets([against('a second', 'rate'), against("for the server's processor time", 'cpuRate')]),
  ];
}
