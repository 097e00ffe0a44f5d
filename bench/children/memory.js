// One way of working, on `size` bytes. `encrypt` writes its package to stdout and `decrypt` reads it
// from stdin, so that each process holds one stream. The result goes to stderr.
import { equal } from 'node:assert/strict';
import { devNull } from 'node:os';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { DecryptStream, encryptFile, EncryptStream } from '../../dist/bundle/index.js';
import { measure } from '../support/measure.js';

const { way, size, keys, from } = JSON.parse(process.argv[2]);
const sealing = { to: keys.receiver.publicKey, signWith: keys.sender.privateKey };
const opening = { key: keys.receiver.privateKey, signedBy: keys.sender.publicKey };

/** New 64 KiB buffers, as a file or a socket gives them. */
function* blocks() {
  for (let at = 0; at < size; at += 65536) yield Buffer.alloc(65536, at / 65536);
}
const source = () => Readable.from(blocks(), { objectMode: false });

async function count(pieces) {
  let length = 0;
  for await (const piece of pieces) length += piece.length;
  equal(length, size);
}

const WAYS = {
  none: () => pipeline(source(), new PassThrough(), count),
  encrypt: () => pipeline(source(), new EncryptStream(sealing), process.stdout),
  decrypt: () => pipeline(process.stdin, new DecryptStream(opening), count),
  encryptFile: () => encryptFile(from, devNull, sealing),
};

console.error(JSON.stringify(await measure(WAYS[way])));
