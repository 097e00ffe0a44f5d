import { damagedKey, type KeyContext, type KeyParts } from '../key.js';

/** A key that has been found in a file, but not yet read: one bad key need not spoil a list. */
export interface FoundKey {
  readonly read: (context: KeyContext) => Promise<KeyParts>;
  /** Where it stands in a list, such as "line 3". Absent for a key on its own. */
  readonly place?: string | undefined;
  /** The keys that its OpenSSH line names, even if it gives none. */
  readonly holds?: readonly FoundKey[];
  /** Those of them that the line marks as revoked. */
  readonly revokes?: readonly FoundKey[];
  /** The names of the line's options that have no effect. */
  readonly ignoredOptions?: readonly string[] | undefined;
}

/** What a file or an object holds. */
export interface Finding {
  readonly keys: readonly FoundKey[];
  /** Other keys and certificates in the file. One that differs from the used keys earns a warning. */
  readonly passedOver?: readonly FoundKey[];
  /** The certificates that have issued others in the file. */
  readonly issuers?: readonly FoundKey[];
  /** Whether the only key stands on a comment line. */
  readonly isCommentedOut?: boolean;
}

/** Stands for a key that is passed over, and that cannot be read to compare it. */
export const OTHER_KEY: FoundKey = { read: () => Promise.reject(damagedKey()) };

/** Gives keys that have no place their number, if there are several. */
export function numbered(keys: readonly FoundKey[], isList = keys.length > 1): FoundKey[] {
  return keys.map((key, index) =>
    isList ? { ...key, place: key.place ?? `key ${index + 1}` } : key,
  );
}
