// One of sealpack's ways of working, at one size.
import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import * as sealpack from '../../dist/bundle/index.js';
import { measure, MiB } from '../support/measure.js';

const { way, size, keys, signed, from, to } = JSON.parse(process.argv[2]);
const sealing = {
  to: keys.receiver.publicKey,
  signWith: signed ? keys.sender.privateKey : undefined,
};
const opening = { key: keys.receiver.privateKey };

/** New 64 KiB buffers, as a file or a socket gives them. */
function* blocks(hash) {
  for (let at = 0; at < size; at += 65536) {
    const block = Buffer.alloc(65536, at / 65536);
    hash.update(block);
    yield block;
  }
}

const threeStreams = () => [
  new sealpack.EncryptStream(sealing),
  new sealpack.HeaderParserStream(),
  new sealpack.DecryptStream(opening),
];

/** With `pause`, the sink waits that many ms after each MiB. */
async function chain(streams, pause) {
  const [sent, received] = [createHash('sha256'), createHash('sha256')];
  let sincePause = 0;
  const sink = new Writable({
    write(bytes, _, done) {
      received.update(bytes);
      sincePause += bytes.length;
      if (!pause || sincePause < MiB) return done();
      sincePause -= MiB;
      setTimeout(done, pause);
    },
  });
  await pipeline(Readable.from(blocks(sent), { objectMode: false }), ...streams, sink);
  if (sent.digest('hex') !== received.digest('hex')) throw new Error('The output is wrong.');
}

async function oneWrite(stream, bytes) {
  return () => pipeline([bytes], stream, new Writable({ write: (_, __, done) => done() }));
}

const PREPARE = {
  none: () => () => chain([new PassThrough()], 0),
  chain: () => () => chain(threeStreams(), 0),
  slowSink: () => () => chain(threeStreams(), 10),
  encryptFile: () => () => sealpack.encryptFile(from, to, sealing),
  manyFiles: () => async () => {
    for (let done = 0; done < size; done += statSync(from).size) {
      await sealpack.encryptFile(from, to, sealing);
    }
  },
  decryptFile: () => () => sealpack.decryptFile(from, to, opening),
  encryptWrite: () => oneWrite(new sealpack.EncryptStream(sealing), Buffer.alloc(size, 1)),
  decryptWrite: async () =>
    oneWrite(
      new sealpack.DecryptStream(opening),
      await sealpack.encrypt(Buffer.alloc(size, 1), sealing),
    ),
};

console.log(JSON.stringify(await measure(await PREPARE[way]())));
