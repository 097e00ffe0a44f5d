// One contender, one direction, between default fs streams.
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { measure } from '../support/measure.js';

const { library, keys, settings, folder, direction, from, to } = JSON.parse(process.argv[2]);
const { prepare } = await import(`../contenders/${library}.js`);
const contender = await prepare(keys, settings, folder);

const sink = createWriteStream(to);
const result = await measure(async () =>
  pipeline(...(await contender[direction](createReadStream(from))), sink),
);
console.log(JSON.stringify({ ...result, written: sink.bytesWritten }));
