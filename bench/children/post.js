// Posts a file from one buffer, so that it takes little of the processor from the server. It tells
// its parent when it starts, and then the server's answer.
import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { MiB } from '../support/measure.js';

const { port, path } = JSON.parse(process.argv[2]);
const file = await open(path);
const headers = { 'content-length': (await file.stat()).size };
const sending = request({ host: '127.0.0.1', port, method: 'POST', headers, agent: false });
const write = promisify(sending.write).bind(sending);
const answer = once(sending, 'response').then(([response]) => json(response));

process.send('starting');
const memory = Buffer.alloc(MiB);
for (let length; (length = (await file.read(memory)).bytesRead);) {
  await write(memory.subarray(0, length));
}
sending.end();
process.send(await answer);
await file.close();
