// npm start [-- FILE]: seals a file, sends it over loopback TCP, and opens it on the other side.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { mkdtemp, open, rm, stat, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { inspect } from 'node:util';
import { strToU8, zipSync } from 'fflate';
import {
  DecryptStream,
  encryptFile,
  generateKeyPair,
  HeaderParserStream,
  SealpackError,
} from 'sealpack';

const directory = await mkdtemp(join(tmpdir(), 'sealpack-demo-'));
const server = createServer().listen(0, '127.0.0.1');
const files = [];
try {
  await once(server, 'listening');
  await demo(process.argv[2]);
} catch (error) {
  console.error(`The demo failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  server.close();
  // Windows cannot remove a folder while a file in it is open.
  await Promise.all(files.map((file) => file.close()));
  await rm(directory, { recursive: true });
}

async function demo(argument) {
  // npm runs scripts in the project's folder, and keeps the user's in INIT_CWD.
  const file = argument ? resolve(process.env.INIT_CWD ?? '', argument) : await makeZip();
  const { publicKey, privateKey } = await generateKeyPair('rsa');

  const sealed = join(directory, 'skin.theme');
  const metadata = { name: basename(file), version: '1.1' };
  const { size, packageSize } = await encryptFile(file, sealed, {
    to: publicKey,
    flag: 'THEME',
    metadata,
  });
  console.log(`1. Sealed ${inspect(metadata.name)}: ${size} bytes became ${packageSize}.\n`);

  console.log('2. Sending it over TCP.');
  const received = await receive(await send(sealed), privateKey);
  if (received !== (await sha256(createReadStream(file)))) throw new Error('The digests differ.');
  console.log(`Opened. Its SHA-256 matches the original's: ${received}\n`);

  const video = await makeVideo();
  console.log(`3. Sending a video of ${(await stat(video)).size} bytes, renamed to holiday.theme.`);
  // In small pieces, as over a slow network, to show how few of them it takes.
  const socket = await send(video, 8);
  try {
    await receive(socket, privateKey);
  } catch (error) {
    if (!(error instanceof SealpackError)) throw error;
    console.log(`Refused after ${socket.bytesRead} bytes: ${error.message} [${error.code}]`);
    return;
  }
  throw new Error('The video was accepted.');
}

/** Sends a file to the server, and resolves to the server's end of the connection. */
async function send(path, pieceSize) {
  async function* paced(pieces) {
    for await (const piece of pieces) {
      yield piece;
      if (pieceSize) await new Promise((done) => setTimeout(done, 50));
    }
  }
  const file = await open(path);
  files.push(file);
  const client = connect({ port: server.address().port, host: '127.0.0.1', noDelay: true });
  // The receiver reports the outcome. To a refused sender it is only a closed connection.
  pipeline(file.createReadStream({ highWaterMark: pieceSize }), paced, client).catch(() => {});
  const [socket] = await once(server, 'connection');
  return socket;
}

function receive(socket, key) {
  const parser = new HeaderParserStream({ flag: 'THEME' });
  parser.on('header', (header) =>
    console.log('The header has arrived, and no key has checked it yet:', header),
  );
  return pipeline(socket, parser, new DecryptStream({ key }), sha256);
}

async function sha256(pieces) {
  const hash = createHash('sha256');
  for await (const piece of pieces) hash.update(piece);
  return hash.digest('hex');
}

async function makeZip() {
  const path = join(directory, 'skin.zip');
  const files = {
    'manifest.json': strToU8('{"name":"Midnight","version":"1.1"}'),
    'theme.css': strToU8('body { background: #101828; color: #f2f4f7; }'),
    'wallpaper.raw': [randomBytes(4 * 1024 * 1024), { level: 0 }],
  };
  await writeFile(path, zipSync(files));
  return path;
}

/** An MP4's first box, then 32 MiB of media data. */
async function makeVideo() {
  const path = join(directory, 'holiday.theme');
  const start = Buffer.from('\0\0\0\x18ftypmp42\0\0\0\0mp42isom\0\0\0\0mdat', 'latin1');
  await writeFile(path, [start, Buffer.alloc(32 * 1024 * 1024)]);
  return path;
}
