import { damagedKey, type KeyContext, type KeyParts } from '../key.js';

/** A key that has been found in a file, but not yet read: one bad key need not spoil a list. */
export interface FoundKey {
  readonly read: (context: KeyContext) => Promise<KeyParts>;
  /** Where it stands in a list, such as "line 3". Absent for a key on its own. */
  readonly place?: string;
  /** The keys that its line takes off the list. */
  readonly revokes?: readonly FoundKey[] | undefined;
}

/** What a file or an object holds. */
export interface Finding {
  readonly keys: readonly FoundKey[];
  /** Other keys and certificates in the file. One that differs from the used keys earns a warning. */
  readonly passedOver?: readonly FoundKey[];
  /** Whether the only key stands on a comment line. */
  readonly isCommentedOut?: boolean;
}

/** Stands for a key that is passed over, and that cannot be read to compare it. */
export const OTHER_KEY: FoundKey = { read: () => Promise.reject(damagedKey()) };

/** Gives keys that have no place their number, if there are several. */
export function numbered(keys: readonly FoundKey[], isList = keys.length > 1): FoundKey[] {
  return keys.map((key, index) => (isList ? { place: `key ${index + 1}`, ...key } : key));
}
