import { FILE_KEY_LENGTH } from '../../crypto/key-schedule.js';
import { label } from '../../crypto/labels.js';
import { concat } from '../../util/bytes.js';
import { failedWith } from '../key.js';
import { orUndefined, type RecipientType } from './recipient.js';

const OAEP = { name: 'RSA-OAEP', hash: 'SHA-256', label: label('rsa') };

export const rsa: RecipientType = {
  async wrap(key, fileKey) {
    const publicKey = await key.publicKey(OAEP, ['encrypt']);
    const wrapped = await crypto.subtle.encrypt(OAEP, publicKey, fileKey).catch(failedWith('rsa'));
    return new Uint8Array(wrapped);
  },

  async unwrap(key, wrapped) {
    const privateKey = await key.secretKey(OAEP, ['decrypt']);
    const fileKey = await orUndefined(crypto.subtle.decrypt(OAEP, privateKey, wrapped));
    if (!fileKey || fileKey.length >= FILE_KEY_LENGTH) return fileKey;
    // WebKitGTK drops leading zeros, which one file key in 256 has. The header's MAC still decides.
    return concat([new Uint8Array(FILE_KEY_LENGTH - fileKey.length), fileKey]);
  },
};
