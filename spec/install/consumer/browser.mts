// Only compiled, never run: with the DOM library and no types of Node's.
import { createGate } from 'sealpack/fetch';
import {
  decrypt,
  DecryptStream,
  encrypt,
  EncryptStream,
  openPackage,
  readHeader,
  upload,
  type Header,
} from 'sealpack/web';

declare const file: File;
const key = await crypto.subtle.generateKey({ name: 'ECDH', namedCurve: 'P-256' }, false, [
  'deriveBits',
]);

const decryptor = new DecryptStream({ key });
const opened = file
  .stream()
  .pipeThrough(new EncryptStream({ to: key.publicKey, size: file.size }))
  .pipeThrough(decryptor);
await new Response(opened).blob();

const headers: Header[] = [await decryptor.header, await readHeader(file, { flag: 'THEME' })];
await upload(file, '/themes', {
  signal: new AbortController().signal,
  onHeader: (header) => headers.push(header),
});

const sealed = await encrypt('text', { to: key });
new Blob([sealed, (await decrypt(sealed, { key })).data]);
new Response((await openPackage(file, { key })).createReadStream({ start: 1 }));

const gate = createGate({ key, signedBy: 'anyone', limits: { maxSize: 1000 } });
await gate.fetch(new Request('/themes'), ({ body }) => new Response(body));

// @ts-expect-error A browser has no paths.
await readHeader('skin.theme');
// @ts-expect-error Node's types have not come in.
Buffer.alloc(0);
