import { FILE_KEY_LENGTH } from '../../crypto/key-schedule.js';
import { label } from '../../crypto/labels.js';
import { concat, type Bytes } from '../../util/bytes.js';
import { failedWith, type LoadedKey } from '../key.js';
import { orUndefined, type RecipientType } from './recipient.js';

const OAEP = { name: 'RSA-OAEP', hash: 'SHA-256', label: label('rsa') };

export const rsa: RecipientType = {
  async wrap(key, fileKey) {
    const publicKey = await key.publicKey(OAEP, ['encrypt']);
    const wrapped = await crypto.subtle.encrypt(OAEP, publicKey, fileKey).catch(failedWith('rsa'));
    return new Uint8Array(wrapped);
  },

  async unwrap(key, wrapped) {
    const fileKey = await decrypt(key, wrapped);
    if (!fileKey || fileKey.length >= FILE_KEY_LENGTH) return fileKey;
    // WebKitGTK drops leading zeros, which one file key in 256 has. They are put back only where a
    // trial shows that this platform drops them: elsewhere, a short key is a failed unwrap.
    const whole = concat([new Uint8Array(FILE_KEY_LENGTH - fileKey.length), fileKey]);
    const trial = await decrypt(key, await rsa.wrap(key, whole));
    return trial?.length === fileKey.length ? whole : undefined;
  },
};

async function decrypt(key: LoadedKey, wrapped: Bytes): Promise<Bytes | undefined> {
  const privateKey = await key.secretKey(OAEP, ['decrypt']);
  return orUndefined(crypto.subtle.decrypt(OAEP, privateKey, wrapped));
}
