import { importSealpack } from '../support/release.js';

export async function makeKeys() {
  const { generateKeyPair } = await importSealpack('index');
  return { receiver: await generateKeyPair('rsa'), sender: await generateKeyPair('ed25519') };
}

export async function prepare({ receiver, sender }, { signed, release }) {
  const sealpack = await importSealpack('index', release);
  const sealing = { to: await sealpack.loadKey(receiver.publicKey) };
  const opening = { key: await sealpack.loadKey(receiver.privateKey) };
  if (signed) {
    sealing.signWith = await sealpack.loadKey(sender.privateKey);
    opening.signedBy = await sealpack.loadKey(sender.publicKey);
  }
  return {
    encrypt: (source) => [source, new sealpack.EncryptStream(sealing)],
    decrypt: (source) => [source, new sealpack.DecryptStream(opening)],
    encryptBytes: (bytes) => sealpack.encrypt(bytes, sealing),
    decryptBytes: async (bytes) => (await sealpack.decrypt(bytes, opening)).data,
  };
}
