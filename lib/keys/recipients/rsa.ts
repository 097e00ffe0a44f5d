import { label } from '../../crypto/labels.js';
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
    return orUndefined(crypto.subtle.decrypt(OAEP, privateKey, wrapped));
  },
};
