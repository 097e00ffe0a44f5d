import { requireBytes } from '../../util/bytes.js';
import { MAX_WRAPPED_LENGTH } from '../../format/recipients.js';
import type { CustomKey, CustomRecipient } from '../../types.js';
import type { Recipient, Unwrapper } from './recipient.js';

// Bytes are copied both ways, so that an application may wipe or reuse its own.

/** The second argument of an application's `wrap`, `unwrap` or `sign`, unless it is too late. */
export function customCall(signal = new AbortController().signal): { signal: AbortSignal } {
  signal.throwIfAborted();
  return { signal };
}

export function customRecipient(custom: CustomRecipient): Recipient {
  return {
    type: custom.type,
    keyId: custom.keyId,
    async wrap(fileKey, signal) {
      const wrapped = requireBytes(
        await custom.wrap(fileKey.slice(), customCall(signal)),
        'The result of wrap()',
      );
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
    async unwrap(wrapped, signal) {
      const fileKey = await custom.unwrap(wrapped.slice(), customCall(signal));
      return fileKey === undefined
        ? undefined
        : requireBytes(fileKey, 'The result of unwrap()').slice();
    },
  };
}
