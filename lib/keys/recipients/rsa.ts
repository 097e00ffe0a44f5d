import { label } from '../../crypto/labels.js';
import { damagedKey } from '../key.js';
import { orUndefined, type RecipientType } from './recipient.js';

const OAEP = { name: 'RSA-OAEP', hash: 'SHA-256', label: label('rsa') };

export const rsa: RecipientType = {
  async wrap(key, fileKey) {
    const publicKey = await key.publicKey(OAEP, ['encrypt']);
    const wrapped = await orUndefined(crypto.subtle.encrypt(OAEP, publicKey, fileKey));
    if (!wrapped) throw damagedKey();
    return wrapped;
  },

  async unwrap(key, wrapped) {
    const privateKey = await key.secretKey(OAEP, ['decrypt']);
    return orUndefined(crypto.subtle.decrypt(OAEP, privateKey, wrapped));
  },
};
