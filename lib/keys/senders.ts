import type { Backend } from '../crypto/backend.js';
import { isRecord } from '../util/arguments.js';
import { SealpackError } from '../errors.js';
import type { KeyInput, SenderKeys } from '../types.js';
import { readKey } from './load.js';

/**
 * The key ids of `signedBy`. A JWK set may serve other purposes too, so those of its keys that
 * cannot sign are skipped.
 *
 * @throws `INVALID_KEY` for a key outside a set that cannot sign.
 */
export async function loadSenderIds(
  backend: Backend,
  inputs: readonly SenderKeys[],
): Promise<string[]> {
  const idOf = async (input: KeyInput) =>
    (await readKey(input, { backend })).checkUse('signedBy', 'sign', 'public').keyId;
  const skip = (error: unknown) => {
    if (!(error instanceof SealpackError)) throw error;
    return [];
  };
  const ids = inputs.flatMap((input): Promise<string | string[]>[] =>
    isKeySet(input) ? input.keys.map((key) => idOf(key).catch(skip)) : [idOf(input as KeyInput)],
  );
  return (await Promise.all(ids)).flat();
}

function isKeySet(input: unknown): input is { keys: KeyInput[] } {
  return isRecord(input) && Array.isArray(input.keys);
}
