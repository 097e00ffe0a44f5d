// Only compiled, never run: with Node's types and no DOM library.
import { generateKeyPairSync, webcrypto } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, createWriteStream } from 'node:fs';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  decrypt,
  DecryptStream,
  encrypt,
  EncryptStream,
  HeaderParserStream,
  loadKey,
  openPackage,
  readHeader,
  RekeyStream,
  saveFile,
  SealpackError,
  type Header,
  type Metadata,
} from 'sealpack';
import { ClassicDecryptStream } from 'sealpack/classic';
import { createGate as createFetchGate } from 'sealpack/fetch';
import { createGate } from 'sealpack/http';
import { encryptDirectory, openArchive } from 'sealpack/zip';

const { publicKey: to, privateKey } = generateKeyPairSync('x25519');
const key = await loadKey(privateKey);
await loadKey(privateKey.export({ format: 'jwk' }));
await loadKey(
  await webcrypto.subtle.generateKey({ name: 'AES-KW', length: 256 }, true, ['wrapKey']),
);

const headers: Header[] = [];
const secrets: Metadata[] = [];
const parser = new HeaderParserStream({ validate: (header) => header.metadata.version === '1.1' });
const decryptor = new DecryptStream({ key, signal: AbortSignal.timeout(1000) });
parser.on('header', (header) => headers.push(header)).on('close', () => headers.pop());
decryptor.once('header', (header) => secrets.push(header.privateMetadata));
decryptor.on('progress', ({ bytes, total }) => console.log(bytes / (total ?? Infinity)));
decryptor.on('error', (error) => error instanceof SealpackError && error.offset?.toFixed());
decryptor.setEncoding('utf8').on('data', (text: string) => text.trim());
await once(decryptor, 'header');

await pipeline(
  createReadStream('in'),
  new EncryptStream({ to, metadata: { version: '1.1' } }),
  new RekeyStream({ key, to: [to] }),
  parser,
  decryptor,
  createWriteStream('out'),
);
await pipeline(createReadStream('in'), new ClassicDecryptStream({ key }), process.stdout);
await pipeline(process.stdin, decryptor, async (pieces) => {
  for await (const piece of pieces) console.log(piece);
});
createReadStream('in').pipe(decryptor).pipe(createWriteStream('out'));
Readable.from(decryptor, { objectMode: false });

(await decrypt(await encrypt('text', { to }), { key })).data.toString('hex');
headers.push(await readHeader(new Blob([])), await readHeader(new URL('file:///in')));
await pipeline((await openPackage('in', { key })).createReadStream({ end: 9 }), process.stdout);

const gate = createGate({ key, limits: { maxSize: 1000 } });
createServer((request, response) =>
  gate.receive(request, response, ({ body }) => pipeline(body, response)),
);

const fetchGate = createFetchGate({ key, signedBy: 'anyone', limits: { maxSize: 1000 } });
await fetchGate.fetch(new Request('http://127.0.0.1/'), async ({ header, body }) => {
  await saveFile(body, header.id);
  return new Response(null, { status: 201 });
});

await encryptDirectory('skin', 'skin.theme', { to });
const archive = await openArchive('skin.theme', { key });
for (const { name } of archive.entries)
  await pipeline(archive.createReadStream(name), process.stdout);

// @ts-expect-error A Fetch gate needs `signedBy`.
createFetchGate({ key, limits: { maxSize: 1000 } });
// @ts-expect-error A header has no such field.
parser.on('header', (header) => header.version);
// @ts-expect-error A header is not a string.
parser.on('header', (header: string) => header);
// @ts-expect-error A header is frozen.
decryptor.on('header', (header) => (header.flag = 'THEME'));
// @ts-expect-error Progress is not a number.
decryptor.once('progress', (bytes: number) => bytes);
// @ts-expect-error The total may be unknown.
decryptor.on('progress', ({ total }) => total.toFixed());
// @ts-expect-error A writer takes `to`.
new EncryptStream({ key });
// @ts-expect-error A parser takes no key.
new HeaderParserStream({ key });
// @ts-expect-error A key must be awaited.
new DecryptStream({ key: loadKey(privateKey) });
// @ts-expect-error A gate needs `maxSize`.
createGate({ key, limits: {} });
// @ts-expect-error There is no such code.
new SealpackError('ERR_SEALPACK_WRONG', 'No.');
// @ts-expect-error The DOM library has not come in.
console.log(document);
