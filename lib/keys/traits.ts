// The one list of built-in types. It is data alone, so that options can be checked against it
// without loading the code of any type; the compiler holds `recipients/index.ts` to it.
import type { KeyType } from '../types.js';

/** A job that a key can have. */
export type Purpose = 'encrypt' | 'sign';

interface Traits extends Record<Purpose, boolean> {
  /** Beside a `classical` recipient, a `post-quantum` one protects nothing. */
  readonly family: 'classical' | 'post-quantum' | 'symmetric';
}

export const TRAITS = {
  rsa: { encrypt: true, sign: true, family: 'classical' },
  x25519: { encrypt: true, sign: false, family: 'classical' },
  p256: { encrypt: true, sign: true, family: 'classical' },
  mlkem768x25519: { encrypt: true, sign: false, family: 'post-quantum' },
  'aes-kw': { encrypt: true, sign: false, family: 'symmetric' },
  ed25519: { encrypt: false, sign: true, family: 'classical' },
  scrypt: { encrypt: true, sign: false, family: 'symmetric' },
} as const satisfies Record<KeyType | 'scrypt', Traits>;

/** The key types that can do a job. */
export type TypeFor<P extends Purpose> = {
  [T in KeyType]: true extends (typeof TRAITS)[T][P] ? T : never;
}[KeyType];

/** The traits of a built-in type, or undefined for an application's own. */
export function traitsOf(type: string): Traits | undefined {
  return Object.entries(TRAITS).find(([name]) => name === type)?.[1];
}

/** Every type but the passphrase's. */
export function keyTypes(): KeyType[] {
  return Object.keys(TRAITS).filter((type): type is KeyType => type !== 'scrypt');
}
