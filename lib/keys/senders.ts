import type { Backend } from '../crypto/backend.js';
import type { SealpackError } from '../errors.js';
import type { SenderKeys } from '../types.js';
import { warnOnce } from '../util/warn.js';
import { reasonOf } from './key.js';
import { isRevoked, readPublicKeys } from './load.js';

/**
 * The key ids of `signedBy`. A JWK set or another list may serve other purposes too, so those of
 * its keys that cannot sign are skipped.
 *
 * @throws `INVALID_KEY` for a key outside a list that cannot sign, and for a damaged revocation.
 */
export async function loadSenderIds(
  backend: Backend,
  inputs: readonly SenderKeys[],
): Promise<string[]> {
  const use = { option: 'signedBy', purpose: 'sign', onRefusal: warnIfUnreadable } as const;
  const lists = await Promise.all(inputs.map((input) => readPublicKeys(input, { backend }, use)));
  const trusted = lists.flatMap(({ keys }) => keys).filter((key) => !isRevoked(key, lists));
  return trusted.map(({ keyId }) => keyId);
}

function warnIfUnreadable(error: SealpackError): void {
  if (reasonOf(error) === 'unsuitable') return;
  warnOnce('SEALPACK_KEY_UNREADABLE', `An entry of "signedBy" is left out: ${error.message}`);
}
