import type { KeyContext, KeyParts } from '../key.js';

/** A key that has been found in a file, but not yet read: one bad key need not spoil a list. */
export interface FoundKey {
  readonly read: (context: KeyContext) => Promise<KeyParts>;
  /** Where it stands in a list, such as "line 3". Absent for a key on its own. */
  readonly place?: string;
  /** Public keys and certificates beside it that are not used. They ought to be this same key. */
  readonly passedOver?: readonly FoundKey[];
}

/** Gives keys that have no place their number, if there are several. */
export function numbered(keys: readonly FoundKey[], isList = keys.length > 1): FoundKey[] {
  return keys.map((key, index) => (isList ? { place: `key ${index + 1}`, ...key } : key));
}
