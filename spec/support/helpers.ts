import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { EncryptStream, SealpackError } from 'sealpack';
import { seeded, to } from './keys.ts';
import { isWindows } from './unix.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CHUNK = 16384;
export const SEALED_CHUNK = CHUNK + 16;
export const SEGMENT = 32 * CHUNK;
export const SEALED_SEGMENT = 32 * SEALED_CHUNK + 64;
export const MiB = 1024 * 1024;

export const ZIP = Buffer.from(
  'PK\x03\x04\x14\0\0\0\b\0\x21\x43\x95\x5b\x01\x02\x03\x04\x20\0\0\0\x40\0',
  'latin1',
);
export const MP4 = Buffer.from('\0\0\0\x18ftypmp42\0\0\0\0mp42isom', 'latin1');

export const plaintext = (length) => seeded('plaintext', length);
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const never = () => new Promise(() => {});

export function* cut(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export function flip(bytes, at) {
  const copy = Buffer.from(bytes);
  copy[at < 0 ? copy.length + at : at] ^= 1;
  return copy;
}

/** Writes `bytes` through a stream. Resolves to all that it released and emitted, and its error. */
export async function run(stream, bytes, writeSize = Infinity) {
  const result = { headers: [], progress: [], ended: false, error: undefined };
  const parts = [];
  stream.on('header', (header) => result.headers.push(header));
  stream.on('progress', (progress) => result.progress.push(progress));
  stream.on('data', (part) => parts.push(part));
  stream.on('end', () => (result.ended = true));
  const closed = new Promise((resolve) => stream.on('close', resolve));
  await pipeline(Readable.from(cut(bytes, writeSize)), stream).catch(
    (error) => (result.error = error),
  );
  await closed;
  return { ...result, header: result.headers[0], data: Buffer.concat(parts) };
}

/** The same for a Web Streams pair or a ReadableStream. */
export async function runWeb(pair, bytes, writeSize = Infinity) {
  const source = bytes && ReadableStream.from(cut(bytes, writeSize));
  const reader = (source ? source.pipeThrough(pair) : pair).getReader();
  const parts = [];
  try {
    for (let next; !(next = await reader.read()).done;) parts.push(next.value);
    return { data: Buffer.concat(parts), error: undefined };
  } catch (error) {
    return { data: Buffer.concat(parts), error };
  }
}

/** A package from `EncryptStream`, which unlike `encrypt` declares no size unless it is told to. */
export async function seal(bytes, options = {}) {
  const { data, header, error } = await run(new EncryptStream({ to, ...options }), bytes);
  if (error) throw error;
  return { sealed: data, header, bodyAt: header.headerLength };
}

export function failure(promise) {
  return promise.then(
    () => expect.fail('It succeeded.'),
    (error) => error,
  );
}

export function expectCode(error, code, message) {
  expect(error).to.be.instanceOf(SealpackError);
  expect(error.code, error.message).to.equal(`ERR_SEALPACK_${code}`);
  if (message) expect(error.message).to.match(message);
  return error;
}

export async function refuses(promise, code, message) {
  return expectCode(await failure(promise), code, message);
}

/** Compares without having chai print megabytes. */
export function expectBytes(actual, expected) {
  expect(actual.length).to.equal(expected.length);
  expect(Buffer.compare(actual, expected), 'the bytes differ').to.equal(0);
}

/** Windows may keep a folder until its files are closed, which takes turns of the event loop. */
export function removeFolder(folder, maxRetries = 0) {
  if (isWindows) return rm(folder, { recursive: true, maxRetries: 10 });
  rmSync(folder, { recursive: true, maxRetries });
}

/** Gives each test of a suite an empty folder, and returns a function that makes paths in it. */
export function useFolder() {
  let folder;
  beforeEach(() => {
    folder = realpathSync(mkdtempSync(join(tmpdir(), 'sealpack-spec-')));
  });
  afterEach(() => removeFolder(folder));
  return (...names) => join(folder, ...names);
}

export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

export async function until(isSo) {
  for (let tries = 0; !(await isSo()); tries++) {
    if (tries > 2000) throw new Error(`This never came true: ${isSo}`);
    await sleep(10);
  }
}
