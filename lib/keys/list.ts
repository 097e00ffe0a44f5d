// What a list of keys gives, for the library and for the command alike.
import { SealpackError } from '../errors.js';
import type { SenderKeys } from '../types.js';
import { reasonOf, refusalAt, unsuitableKey, type KeyContext, type LoadedKey } from './key.js';
import { findKeys, isOneKey, load, readKey, warnOfDoubts } from './load.js';
import { numbered, type Finding, type FoundKey } from './parse/found-key.js';

/** A file of keys, sorted for one job. */
export interface KeyList {
  readonly keys: readonly LoadedKey[];
  /** Why each other entry is left out. A message starts with the entry's place. */
  readonly leftOut: readonly SealpackError[];
  /** The ids of the keys that it marks as revoked. */
  readonly revoked: ReadonlySet<string>;
}

/**
 * Reads one key or a list of them, such as a JWK set or `authorized_keys`.
 *
 * @param forJob - Gives a key in the form that does the job, or throws.
 * @throws `INVALID_KEY` for a key that cannot work and is in no list, and for a damaged revocation.
 */
export async function readList(
  input: SenderKeys,
  context: KeyContext,
  forJob: (key: LoadedKey) => LoadedKey,
): Promise<KeyList> {
  if (isOneKey(input)) {
    return { keys: [forJob(await readKey(input, context))], leftOut: [], revoked: new Set() };
  }
  return sort(await findKeys(input), context, forJob);
}

/** As {@link readList}, but private keys in several forms may share a file. */
export async function readPrivateList(
  input: SenderKeys,
  context: KeyContext,
  forJob: (key: LoadedKey) => LoadedKey,
): Promise<KeyList> {
  const finding = await findKeys(input);
  const keys = [...finding.keys];
  const passedOver: FoundKey[] = [];
  for (const found of finding.passedOver ?? []) {
    const key = await load(found, context).catch(() => undefined);
    (key?.isPrivate ? keys : passedOver).push(found);
  }
  return sort({ ...finding, keys: numbered(keys), passedOver }, context, forJob);
}

async function sort(
  finding: Finding,
  context: KeyContext,
  forJob: (key: LoadedKey) => LoadedKey,
): Promise<KeyList> {
  const revoked = await markedAsRevoked([...finding.keys, ...(finding.passedOver ?? [])], context);
  const keys: LoadedKey[] = [];
  const usedIds: string[] = [];
  const leftOut: SealpackError[] = [];
  for (const found of finding.keys) {
    try {
      const key = await load(found, context);
      if (revoked.has(key.keyId)) {
        throw unsuitableKey('Another line of this file marks this key as revoked. Remove it.');
      }
      keys.push(forJob(key));
      usedIds.push(key.keyId);
    } catch (error) {
      if (found.place === undefined || !(error instanceof SealpackError)) throw error;
      leftOut.push(refusalAt(found.place, error));
    }
  }
  if (keys.length > 0 || revoked.size > 0) await warnOfDoubts(finding, usedIds, context);
  return { keys, leftOut, revoked };
}

/** The keys of some lists. Lists that are given together count as one, so each revokes for all. */
export function withoutRevoked(lists: readonly KeyList[]): LoadedKey[] {
  const isRevoked = ({ keyId }: LoadedKey) => lists.some(({ revoked }) => revoked.has(keyId));
  return lists.flatMap(({ keys }) => keys).filter((key) => !isRevoked(key));
}

/** The entries that are left out by mistake. A list may well have sound keys for other jobs. */
export function mistakesIn({ leftOut }: KeyList): SealpackError[] {
  return leftOut.filter((error) => reasonOf(error) !== 'unsuitable');
}

/** As in OpenSSH, a key that one line revokes is revoked in all of its file, in whichever form. */
export async function markedAsRevoked(entries: readonly FoundKey[], context: KeyContext) {
  const ids = new Set<string>();
  for (const { revokes = [], place } of entries) {
    for (const key of await loadNamed(revokes, place, context)) {
      ids.add(key.keyId).add(key.recipientId ?? key.keyId);
    }
  }
  return ids;
}

/**
 * Reads the keys that an OpenSSH line names, but for those of a type that is never used.
 *
 * @throws `INVALID_KEY` for a damaged one, which may have been any key.
 */
export async function loadNamed(
  named: readonly FoundKey[],
  place: string | undefined,
  context: KeyContext,
): Promise<LoadedKey[]> {
  const keys: LoadedKey[] = [];
  for (const found of named) {
    try {
      keys.push(await load(found, context));
    } catch (error) {
      if (reasonOf(error) !== 'unsuitable') throw refusalAt(place, error);
    }
  }
  return keys;
}
