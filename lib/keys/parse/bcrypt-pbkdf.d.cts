// The package has no types of its own.
declare module 'bcrypt-pbkdf' {
  /** Fills `key` and returns 0, or returns -1 if the passphrase or the salt is empty. */
  export function pbkdf(
    passphrase: Uint8Array,
    passphraseLength: number,
    salt: Uint8Array,
    saltLength: number,
    key: Uint8Array,
    keyLength: number,
    rounds: number,
  ): number;
}
