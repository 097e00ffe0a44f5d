// One contender, one direction, between fs streams. With no `to`, the output goes into a digest.
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { measure } from '../support/measure.js';

const { library, keys, settings, direction, from, to } = JSON.parse(process.argv[2]);
const { prepare } = await import(`../contenders/${library}.js`);
const contender = await prepare(keys, settings);

const sink = to ? createWriteStream(to) : createHash('sha256');
const result = await measure(async () =>
  pipeline(...(await contender[direction](createReadStream(from))), sink),
);
const output = to ? { written: sink.bytesWritten } : { digest: sink.read().toString('hex') };
console.log(JSON.stringify({ ...result, ...output }));
