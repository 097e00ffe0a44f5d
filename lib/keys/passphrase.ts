// What is said of a missing or wrong passphrase, whatever it was meant to open.
import type { SealpackError } from '../errors.js';
import { invalidKey, type KeyContext } from './key.js';

/** @throws `INVALID_KEY` if there is none. */
export function requirePassphrase({ passphrase }: KeyContext): string {
  if (passphrase !== undefined) return passphrase;
  throw invalidKey(
    'This key is encrypted and needs its passphrase. Read it with loadKey(key, { passphrase }).',
    { reason: 'needs-passphrase' },
  );
}

export function wrongPassphrase(passphrase: string, cause?: unknown): SealpackError {
  return invalidKey(
    `The passphrase of this key is wrong, or the key is damaged. ${passphraseAdvice(passphrase)}`,
    { reason: 'wrong-passphrase', cause },
  );
}

/** What to do about a wrong passphrase. A file or a variable hides the white space at its ends. */
export function passphraseAdvice(passphrase: string): string {
  return passphrase === passphrase.trim()
    ? 'Try again.'
    : 'The one given starts or ends with a space or a line end, which counts. Try it without.';
}
