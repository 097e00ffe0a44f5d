// Sends a package to the gate of the entry point that is named, and prints what its handler read.
import { encrypt, generateKeyPair } from 'sealpack';

const { publicKey: to, privateKey: key } = await generateKeyPair('x25519');
const options = { key, signedBy: 'anyone', limits: { maxSize: 1000 } };
const body = await encrypt('Hello', { to });
const headers = {};

const entry = process.argv[2];
const { createGate } = await import(entry);
if (entry === 'sealpack/tus') {
  const { FileStore } = await import('@tus/file-store');
  Object.assign(options, { path: '/uploads', store: new FileStore({ directory: 'uploads' }) });
  Object.assign(headers, {
    'tus-resumable': '1.0.0',
    'upload-length': body.length,
    'content-type': 'application/offset+octet-stream',
  });
}

const request = new Request('http://127.0.0.1/uploads', { method: 'POST', headers, body });
const response = await createGate(options).fetch(request, async (upload) => {
  console.log(await new Response(upload.body).text());
  return new Response(null, { status: 201 });
});
console.log(response.status);
