// A gate that is sent only wrong files. It answers any message with what it has counted and spent.
import { createServer } from 'node:http';
import { importRelease } from '../../spec/support/release.js';
import { GiB } from '../support/measure.js';

const { key, release } = JSON.parse(process.argv[2]);
const { createGate } = await (release
  ? importRelease(release, 'http')
  : import('../../dist/bundle/http.js'));

let outcomes = 0;
const onOutcome = () => outcomes++;
const gate = createGate({ key, flag: 'THEME', limits: { maxSize: GiB }, onOutcome });
const server = createServer((request, response) =>
  gate.receive(request, response, () => response.end(), { context: request.url }),
);

function report() {
  const { user, system } = process.cpuUsage();
  process.send({ port: server.address().port, outcomes, seconds: (user + system) / 1e6 });
}

process.on('message', report).on('disconnect', () => process.exit());
server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }, report);
