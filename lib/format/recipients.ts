import { concat, latin1, uint, utf8, type Bytes } from '../util/bytes.js';
import { FieldReader, malformed, vector } from './fields.js';
import { checkLimit, type AllLimits } from './limits.js';

export interface RecipientEntry {
  readonly type: string;
  readonly keyId: string;
  readonly wrapped: Bytes;
}

export const TYPE_PATTERN = /^[!-~]{1,64}$/;
export const KEY_ID_PATTERN = /^[ -~]{0,1024}$/;
export const MAX_WRAPPED_LENGTH = 0xffff;
export const SCRYPT_SALT_LENGTH = 16;

export function encodeRecipients(entries: readonly RecipientEntry[]): Bytes {
  const fields = entries.flatMap(({ type, keyId, wrapped }) => [
    vector(utf8(type), 1),
    vector(utf8(keyId), 2),
    vector(wrapped, 2),
  ]);
  return concat([uint(entries.length, 2), ...fields]);
}

export function decodeRecipients(fields: FieldReader, limits: AllLimits): RecipientEntry[] {
  const count = fields.uint(2);
  if (count === 0) throw malformed('it has no recipient');
  checkLimit(limits, 'maxRecipients', count);

  return Array.from({ length: count }, () => {
    const type = latin1(fields.vector(1));
    const keyId = latin1(fields.vector(2));
    if (!TYPE_PATTERN.test(type) || !KEY_ID_PATTERN.test(keyId)) {
      throw malformed("a recipient's type or key id is not valid");
    }
    const wrapped = fields.vector(2);
    if (type === 'scrypt') {
      // Alone, so that opening a package with a passphrase shows that its maker knew it.
      if (count > 1 || keyId !== '') throw malformed('a passphrase must be its only recipient');
      checkLimit(limits, 'maxScryptLogN', decodeScryptWrap(wrapped).logN);
    }
    return { type, keyId, wrapped };
  });
}

interface ScryptWrap {
  readonly salt: Bytes;
  readonly logN: number;
  readonly wrappedKey: Bytes;
}

export function encodeScryptWrap({ salt, logN, wrappedKey }: ScryptWrap): Bytes {
  return concat([salt, uint(logN, 1), wrappedKey]);
}

export function decodeScryptWrap(wrapped: Bytes): ScryptWrap {
  const fields = new FieldReader(wrapped);
  const salt = fields.bytes(SCRYPT_SALT_LENGTH);
  const logN = fields.uint(1);
  const wrappedKey = fields.bytes(40);
  fields.end();
  if (logN === 0) throw malformed("its passphrase's scrypt cost is 0");
  return { salt, logN, wrappedKey };
}
