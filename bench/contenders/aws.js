import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { AlgorithmSuiteIdentifier, buildClient, RawRsaKeyringNode } from '@aws-crypto/client-node';

export function makeKeys() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 3072 });
  return privateKey.export({ type: 'pkcs8', format: 'pem' });
}

export function prepare(pem, { signed, frameLength }) {
  const keyring = new RawRsaKeyringNode({
    keyName: 'bench',
    keyNamespace: 'bench',
    rsaKey: { publicKey: createPublicKey(pem), privateKey: createPrivateKey(pem) },
    oaepHash: 'sha256',
  });
  const client = buildClient();
  const unsigned = AlgorithmSuiteIdentifier.ALG_AES256_GCM_IV12_TAG16_HKDF_SHA512_COMMIT_KEY;
  const options = { frameLength, suiteId: signed ? undefined : unsigned };
  return {
    encrypt: (source) => [source, client.encryptStream(keyring, options)],
    decrypt: (source) => [source, client.decryptStream(keyring)],
    encryptBytes: async (bytes) => (await client.encrypt(keyring, bytes, options)).result,
    decryptBytes: async (bytes) => (await client.decrypt(keyring, bytes)).plaintext,
  };
}
