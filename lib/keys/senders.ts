// Reads `signedBy`.
import type { Backend } from '../crypto/backend.js';
import type { SenderKeys } from '../types.js';
import { viewOf } from '../util/bytes.js';
import { warnOnce } from '../util/warn.js';
import type { LoadedKey } from './key.js';
import { mistakesIn, readList, withoutRevoked } from './list.js';
import { plainLines } from './parse/saved-text.js';

/**
 * The keys that can sign and that no list revokes, whatever their validity.
 *
 * @param mayBeEmpty - Takes a text with nothing but comments for a list of no keys.
 * @throws `INVALID_KEY` for a key outside a list that cannot sign, and for a damaged revocation.
 */
export async function loadSenders(
  backend: Backend,
  inputs: readonly SenderKeys[],
  mayBeEmpty = false,
): Promise<LoadedKey[]> {
  const forSigning = (key: LoadedKey) => key.forUse('signedBy', 'sign', 'public');
  const reading = inputs.map((input) =>
    readList(input, { backend }, forSigning).catch((error: unknown) => {
      if (mayBeEmpty && isBlank(input)) return [];
      throw error;
    }),
  );
  const lists = (await Promise.all(reading)).flat();
  for (const { message } of lists.flatMap(mistakesIn)) {
    warnOnce('SEALPACK_KEY_UNREADABLE', `An entry of "signedBy" is left out: ${message}`, message);
  }
  return withoutRevoked(lists);
}

function isBlank(input: SenderKeys): boolean {
  const saved = typeof input === 'string' ? input : viewOf(input);
  return saved !== undefined && plainLines(saved).trim() === '';
}
