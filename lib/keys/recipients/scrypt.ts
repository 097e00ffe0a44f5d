import { randomBytes, type Backend } from '../../crypto/backend.js';
import { label } from '../../crypto/labels.js';
import { fault } from '../../errors.js';
import { concat, utf8, type Bytes } from '../../util/bytes.js';
import { decodeScryptWrap, encodeScryptWrap, SCRYPT_SALT_LENGTH } from '../../format/recipients.js';
import { passphraseAdvice } from '../passphrase.js';
import { importWrappingKey, unwrapUnder, wrapUnder } from './aes-kw.js';
import type { Recipient, Unwrapper } from './recipient.js';

const LOG_N = 17;

/** A passphrase, which both wraps and unwraps. */
export function scrypt(backend: Backend, passphrase: string): Recipient & Unwrapper {
  const secret = utf8(passphrase.normalize('NFC'));
  const derive = async (salt: Bytes, logN: number) =>
    importWrappingKey(await backend.scrypt(secret, concat([label('scrypt'), salt]), logN));

  return {
    type: 'scrypt',
    keyId: '',

    async wrap(fileKey) {
      const salt = randomBytes(SCRYPT_SALT_LENGTH);
      const wrappedKey = await wrapUnder(await derive(salt, LOG_N), fileKey);
      return encodeScryptWrap({ salt, logN: LOG_N, wrappedKey });
    },

    async unwrap(wrapped) {
      const { salt, logN, wrappedKey } = decodeScryptWrap(wrapped);
      const fileKey = await unwrapUnder(await derive(salt, logN), wrappedKey);
      if (fileKey) return fileKey;
      throw fault('NO_MATCHING_KEY', `The passphrase is wrong. ${passphraseAdvice(passphrase)}`);
    },
  };
}
