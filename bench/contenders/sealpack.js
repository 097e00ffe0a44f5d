import {
  decrypt,
  DecryptStream,
  encrypt,
  EncryptStream,
  generateKeyPair,
  loadKey,
} from '../../dist/bundle/index.js';

export async function makeKeys() {
  return { receiver: await generateKeyPair('rsa'), sender: await generateKeyPair('ed25519') };
}

export async function prepare({ receiver, sender }, { signed }) {
  const sealing = { to: await loadKey(receiver.publicKey) };
  const opening = { key: await loadKey(receiver.privateKey) };
  if (signed) {
    sealing.signWith = await loadKey(sender.privateKey);
    opening.signedBy = await loadKey(sender.publicKey);
  }
  return {
    encrypt: (source) => [source, new EncryptStream(sealing)],
    decrypt: (source) => [source, new DecryptStream(opening)],
    encryptBytes: (bytes) => encrypt(bytes, sealing),
    decryptBytes: async (bytes) => (await decrypt(bytes, opening)).data,
  };
}
