// The part of the browsers suite that runs in the page.
import * as sealpack from '../../dist/web/index.js';
import * as age from '../contenders/age.js';
import * as openpgp from '../contenders/openpgp.js';

const MiB = 2 ** 20;

// The contenders convert Node's streams with this. Ours are web streams, and a wrapper would cost.
ReadableStream.from = (stream) => stream;

async function optionsFor(type, { signed = false } = {}) {
  const load = async (type) => {
    const { publicKey, privateKey } = await sealpack.generateKeyPair(type);
    return Promise.all([publicKey, privateKey].map((key) => sealpack.loadKey(key)));
  };
  const [to, key] = await load(type);
  const [signedBy, signWith] = signed ? await load('ed25519') : ['anyone'];
  return { sealing: { to, signWith }, opening: { key, signedBy } };
}

async function ourStreams(settings) {
  const { sealing, opening } = await optionsFor('x25519', settings);
  return {
    encrypt: (source) => [source.pipeThrough(new sealpack.EncryptStream(sealing))],
    decrypt: (source) => [source.pipeThrough(new sealpack.DecryptStream(opening))],
  };
}

const CONTENDERS = {
  sealpack: ourStreams,
  age: async () => age.prepare(await age.makeKeys()),
  openpgp: async (settings) => openpgp.prepare(await openpgp.makeKeys(), settings),
};

async function handleOf(name) {
  return (await navigator.storage.getDirectory()).getFileHandle(name, { create: true });
}
const fileOf = async (name) => (await handleOf(name)).getFile();

/** Reads a stream to its end, and gives its length. */
async function drain(stream) {
  const reader = stream.getReader();
  let length = 0;
  for (let next; !(next = await reader.read()).done;) length += next.value.length;
  return length;
}

function expectLength(actual, expected) {
  if (actual !== expected) throw new Error(`${actual} bytes came out, not ${expected}.`);
}

/** Runs `work` on `size` bytes. Gives its MiB/s, and the longest time in ms that a timer waited. */
async function watch(size, work) {
  let [last, hold] = [performance.now(), 0];
  const tick = () => {
    const now = performance.now();
    [last, hold] = [now, Math.max(hold, now - last)];
  };
  const timer = setInterval(tick, 1);
  const start = last;
  await work();
  tick();
  clearInterval(timer);
  return { speed: size / MiB / ((last - start) / 1000), hold };
}

/** Writes the plaintext to the origin's private file system. */
export async function makeFile(size) {
  const block = new Uint8Array(MiB);
  for (let at = 0; at < MiB; at += 65536) crypto.getRandomValues(block.subarray(at, at + 65536));
  const writable = await (await handleOf('plain')).createWritable();
  for (let written = 0; written < size; written += MiB) await writable.write(block);
  await writable.close();
}

const prepared = new Map();

/** Makes a contender's keys and its package of `size` bytes, which also warms it up. */
export async function prepare(label, contender, settings, size) {
  const { encrypt, decrypt } = await CONTENDERS[contender](settings);
  const plain = (await fileOf('plain')).slice(0, size);
  const sealed = await handleOf(`sealed-${prepared.size}`);
  const [sealing] = await encrypt(plain.stream());
  await sealing.pipeTo(await sealed.createWritable());
  prepared.set(label, { encrypt, decrypt, plain, sealed: await sealed.getFile() });
}

/** Streams a file through a prepared contender, in each direction. */
export async function stream(label) {
  const { encrypt, decrypt, plain, sealed } = prepared.get(label);
  const { size } = plain;
  const through = async (run, file) => drain((await run(file.stream()))[0]);
  return {
    encrypt: await watch(size, () => through(encrypt, plain)),
    decrypt: await watch(size, async () => expectLength(await through(decrypt, sealed), size)),
  };
}

/** Seals the plaintext to a file, and opens that to another. */
export async function files(settings) {
  const { sealing, opening } = await optionsFor('x25519', settings);
  const [plain, sealed, opened] = await Promise.all(['plain', 'sealed', 'opened'].map(handleOf));
  const { size } = await plain.getFile();
  const between = (call, from, to, options) =>
    watch(size, async () => call(await from.getFile(), to, options));
  const encrypt = await between(sealpack.encryptFile, plain, sealed, sealing);
  const decrypt = await between(sealpack.decryptFile, sealed, opened, opening);
  expectLength((await opened.getFile()).size, size);
  return { encrypt, decrypt };
}
