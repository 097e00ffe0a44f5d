// Package in, the same package for other recipients out. Only the header's last two parts change.
import type { Backend } from '../crypto/backend.js';
import { withRecipients } from '../format/frozen-header.js';
import { loadRecipients } from '../keys/recipients/index.js';
import type { DecryptedHeader, Metadata, RekeyOptions } from '../types.js';
import { lazy } from '../util/async.js';
import { sealedBody, unlocking } from './decrypt.js';
import { addRecipients } from './encrypt.js';
import { started, type Operation } from './operation.js';
import { readingSettings, requireSecret } from './options.js';
import { requireRecipients } from './writing-options.js';

/**
 * Checks and copies the options now, and gives the operation that rekeys with them. `validate`
 * sees the old header, and the result has the new one.
 *
 * @throws TypeError or RangeError for wrong options.
 */
export function rekeying<M = Metadata>(
  backend: Backend,
  options: RekeyOptions<M>,
): Operation<DecryptedHeader<M>> {
  const settings = readingSettings(options);
  const unlock = unlocking(backend, settings, requireSecret(options));
  const newKeys = requireRecipients(options.to, ['newPassphrase', options.newPassphrase]);
  const loadNewKeys = lazy(() => loadRecipients(backend, newKeys));

  return async (input, hints) => {
    const recipients = await loadNewKeys();
    const old = await unlock(input, hints);
    const { fields, bytes } = await addRecipients(
      old.fields,
      recipients,
      old.schedule,
      hints?.signal,
    );
    const header = withRecipients(old.header, fields.recipients, bytes.length);
    return started(header, bytes, sealedBody(backend, old, settings), input);
  };
}
