import type { Backend } from '../../crypto/backend.js';
import { checkLimit, DEFAULT_LIMITS } from '../../format/limits.js';
import type { CustomKey, CustomRecipient } from '../../types.js';
import type { KeysOrPassphrase } from '../copy.js';
import { invalidKey } from '../key.js';
import { readKey } from '../load.js';
import { traitsOf, type TypeFor } from '../traits.js';
import { aesKw } from './aes-kw.js';
import { customRecipient, customUnwrapper } from './custom.js';
import { mlkem768x25519 } from './mlkem768x25519.js';
import { p256 } from './p256.js';
import type { Recipient, RecipientType, Unwrapper } from './recipient.js';
import { rsa } from './rsa.js';
import { scrypt } from './scrypt.js';
import { x25519 } from './x25519.js';

const TYPES: Record<TypeFor<'encrypt'>, RecipientType> = {
  rsa,
  x25519,
  p256,
  mlkem768x25519,
  'aes-kw': aesKw,
};

/**
 * Reads `to`, or a passphrase.
 *
 * @throws `INVALID_KEY`, or `LIMIT_EXCEEDED` for more recipients than a default reader takes.
 */
export async function loadRecipients(
  backend: Backend,
  to: KeysOrPassphrase<CustomRecipient>,
): Promise<Recipient[]> {
  if (typeof to === 'string') return [scrypt(backend, to)];
  checkLimit(DEFAULT_LIMITS, 'maxRecipients', to.length);
  const recipients = await Promise.all(
    to.map(async (input): Promise<Recipient> => {
      if (typeof input === 'object' && 'wrap' in input) return customRecipient(input);
      const key = (await readKey(input, { backend })).forUse('to', 'encrypt', 'public');
      return {
        type: key.type,
        keyId: key.keyId,
        wrap: (bytes) => TYPES[key.type].wrap(key, bytes),
      };
    }),
  );

  const [classical, postQuantum] = (['classical', 'post-quantum'] as const).map((family) =>
    recipients.find(({ type }) => traitsOf(type)?.family === family),
  );
  if (classical && postQuantum) {
    throw invalidKey(
      `"to" mixes ${postQuantum.type} with ${classical.type}, which would undo its post-quantum ` +
        `protection. Give every recipient an ${postQuantum.type} key, or none.`,
    );
  }
  // The same key twice is one recipient.
  return [...new Map(recipients.map((one) => [`${one.type} ${one.keyId}`, one])).values()];
}

/**
 * Reads `key`, or a passphrase.
 *
 * @throws `INVALID_KEY`
 */
export async function loadUnwrappers(
  backend: Backend,
  keys: KeysOrPassphrase<CustomKey>,
): Promise<Unwrapper[]> {
  if (typeof keys === 'string') return [scrypt(backend, keys)];
  return Promise.all(
    keys.map(async (input): Promise<Unwrapper> => {
      if (typeof input === 'object' && 'unwrap' in input) return customUnwrapper(input);
      const key = (await readKey(input, { backend })).forUse('key', 'encrypt', 'private');
      return {
        type: key.type,
        keyId: key.keyId,
        unwrap: (wrap) => TYPES[key.type].unwrap(key, wrap),
      };
    }),
  );
}
