import { requireBytes } from '../../format/bytes.js';
import { MAX_WRAPPED_LENGTH } from '../../format/recipients.js';
import type { CustomKey, CustomRecipient } from '../../types.js';
import type { Recipient, Unwrapper } from './recipient.js';

// Bytes are copied both ways, so that an application may wipe or reuse its own.

export function customRecipient(custom: CustomRecipient): Recipient {
  return {
    type: custom.type,
    keyId: custom.keyId,
    async wrap(fileKey) {
      const wrapped = requireBytes(await custom.wrap(fileKey.slice()), 'The result of wrap()');
      if (wrapped.length > MAX_WRAPPED_LENGTH) {
        throw new RangeError(`wrap() must return at most ${MAX_WRAPPED_LENGTH} bytes.`);
      }
      return wrapped.slice();
    },
  };
}

export function customUnwrapper(custom: CustomKey): Unwrapper {
  return {
    type: custom.type,
    keyId: custom.keyId,
    unwrap: async (wrapped) =>
      requireBytes(await custom.unwrap(wrapped.slice()), 'The result of unwrap()').slice(),
  };
}
