// One contender, one direction, between fs streams.
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { measure } from '../support/measure.js';

const { library, keys, settings, folder, direction, from, to, highWaterMark } = JSON.parse(
  process.argv[2],
);
const { prepare } = await import(`../contenders/${library}.js`);
const contender = await prepare(keys, settings, folder);

const sink = createWriteStream(to, { highWaterMark });
const result = await measure(async () =>
  pipeline(...(await contender[direction](createReadStream(from, { highWaterMark }))), sink),
);
console.log(JSON.stringify({ ...result, written: sink.bytesWritten }));
