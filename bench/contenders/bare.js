// The simplest cipher Transform: one GCM message, which releases plaintext before its tag is checked.
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';

export function makeKeys() {
  return randomBytes(44).toString('hex');
}

export function prepare(keys, settings, folder) {
  const secret = Buffer.from(keys, 'hex');
  const parameters = ['aes-256-gcm', secret.subarray(0, 32), secret.subarray(32)];
  const tagFile = `${folder}/bare.tag`;
  return {
    encrypt(source) {
      const cipher = createCipheriv(...parameters);
      return [source, cipher.on('end', () => writeFileSync(tagFile, cipher.getAuthTag()))];
    },
    decrypt: (source) => [
      source,
      createDecipheriv(...parameters).setAuthTag(readFileSync(tagFile)),
    ],
  };
}
