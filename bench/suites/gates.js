// A node:http server in a fresh process takes one large upload over loopback, and discards the
// plaintext. Meanwhile four connections each send a small request whenever their last is answered.
// The clients share the server's cores. `sealpack/fetch` runs on @hono/node-server.
import { equal } from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { median, of, spread, table, whole } from '../support/figures.js';
import { MiB } from '../support/measure.js';
import { scaled } from '../support/mode.js';
import { RELEASE } from '../support/release.js';
import { alternate, pathOf, warm } from '../support/run.js';
import { enter } from '../support/stream-jobs.js';

const SIZE = scaled(256, 128) * MiB;
const ROUNDS = scaled(5, 1);
const PACKAGES = {
  unsigned: { library: 'sealpack' },
  signed: { library: 'sealpack', signed: true },
  aws: { library: 'aws', frameLength: 256 * 1024 },
};
const ROUTES = [
  { name: 'no upload', route: 'http', id: 'unsigned', isIdle: true },
  { name: '`sealpack/http`', route: 'http', id: 'unsigned' },
  { name: '`sealpack/http`, signed', route: 'http', id: 'signed' },
  { name: '`sealpack/fetch`', route: 'fetch', id: 'unsigned' },
  { name: 'AWS SDK, 256 KiB frames', route: 'aws', id: 'aws' },
  { name: `\`sealpack/http\` of ${RELEASE}`, route: 'http', id: 'unsigned', release: RELEASE },
];

const start = (name, job) => fork(pathOf(`children/${name}.js`), [JSON.stringify(job)]);

/** Sends small requests until `work` is done. Gives its result, its seconds, and their delays. */
async function askDuring(port, work) {
  const [delays, began] = [[], performance.now()];
  const sockets = Array.from({ length: 4 }, () => connect(port, '127.0.0.1').setNoDelay());
  for (const socket of sockets) {
    let asked;
    const ask = () => {
      asked = performance.now();
      socket.write('GET / HTTP/1.1\r\nHost: bench\r\n\r\n');
    };
    socket.once('connect', ask).on('data', (answer) => {
      if (!answer.toString('latin1').endsWith('ok')) return;
      delays.push(performance.now() - asked);
      ask();
    });
  }
  const result = await work.finally(() => sockets.forEach((socket) => socket.destroy()));
  return { result, delays, seconds: (performance.now() - began) / 1000 };
}

async function serve({ route, isIdle, release }, { keys, settings, from }) {
  const server = start('gate-server', { route, keys, settings: { ...settings, release } });
  try {
    const [port] = await once(server, 'message');
    await Promise.all([warm(from), askDuring(port, sleep(300))]);
    const client = isIdle ? undefined : start('post', { port, path: from });
    if (client) await once(client, 'message');
    const work = client ? once(client, 'message') : sleep(500, []);
    const { result, delays, seconds } = await askDuring(port, work);
    if (client) equal(result[0].bytes, SIZE);
    return {
      served: delays.length / seconds,
      delay: delays.sort((a, b) => a - b)[Math.floor(delays.length * 0.99)],
      rate: SIZE / MiB / seconds,
      rss: result[0]?.rss,
    };
  } finally {
    server.disconnect();
    await once(server, 'exit');
  }
}

export async function run(folder) {
  const entries = await enter(PACKAGES, folder, SIZE);
  const results = await alternate(ROUNDS, ROUTES, (one) =>
    serve(one, entries.find(({ id }) => id === one.id).decrypt),
  );
  const head = ['during an upload to', 'requests/s', 'p99 delay, ms', 'upload, MiB/s', 'RSS, MiB'];
  const rows = ROUTES.map(({ name, isIdle }, index) => {
    const [served, delay, rate, rss] = ['served', 'delay', 'rate', 'rss'].map((figure) =>
      of(results[index], figure),
    );
    const upload = isIdle ? ['', ''] : [spread(rate), whole(median(rss))];
    return [name, spread(served), median(delay).toFixed(1), ...upload];
  });
  return [table(head, rows.slice(0, -1)), { unpublished: table(head, rows.slice(-1)) }];
}
