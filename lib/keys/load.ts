// Any form of key in, checked keys out.
import type { Backend } from '../crypto/backend.js';
import { requireWebCrypto } from '../crypto/web-crypto.js';
import { SealpackError } from '../errors.js';
import type { KeyOptions, SenderKeys } from '../types.js';
import { requireOptions } from '../util/arguments.js';
import { viewOf } from '../util/bytes.js';
import { warnOnce } from '../util/warn.js';
import { copyKey } from './copy.js';
import {
  invalidKey,
  LoadedKey,
  reasonOf,
  refusalAt,
  unsuitableKey,
  type KeyContext,
  type KeyParts,
} from './key.js';
import type { Finding, FoundKey } from './parse/found-key.js';
import { findInObject } from './parse/object.js';
import { findInSaved } from './parse/text.js';
import { sharedKeyId } from './recipients/aes-kw.js';
import { thumbprint } from './thumbprint.js';
import type { Purpose } from './traits.js';

// KeyObjects and CryptoKeys never change, so each is read once.
const cache = new WeakMap<object, LoadedKey>();

/** `loadKey` on either back end. */
export async function loadKeyWith(
  backend: Backend,
  input: unknown,
  options: KeyOptions,
): Promise<LoadedKey> {
  requireOptions(options);
  const { passphrase } = options;
  if (passphrase !== undefined && typeof passphrase !== 'string') {
    throw new TypeError('"passphrase" must be a string.');
  }
  return readKey(copyKey(input, 'input'), { backend, passphrase });
}

/**
 * Reads one key, in any form that users hold.
 *
 * @throws `INVALID_KEY` for what cannot work, and for a list of several keys.
 */
export async function readKey(input: SenderKeys, context: KeyContext): Promise<LoadedKey> {
  if (isLoaded(input)) return input;
  const known = isPlatformKey(input) && cache.get(input);
  if (known) return known;

  const finding = await findKeys(input);
  const { 0: found, length } = finding.keys;
  if (!found || length > 1) {
    throw invalidKey(`This holds ${length} keys, not one. Pass each key on its own.`);
  }
  const key = await load(found, context);
  await warnOfDoubts(finding, [key.keyId], context);
  if (isPlatformKey(input)) cache.set(input, key);
  return key;
}

/** What to read a list of public keys for. */
interface ListUse {
  readonly option: string;
  readonly purpose: Purpose;
  /** Hears of each listed key that is refused. That key is left out, unless this throws. */
  readonly onRefusal: (error: SealpackError) => void;
}

/** The keys of a list that can be used, and the ids of those that it revokes. */
export interface KeyList {
  readonly keys: readonly LoadedKey[];
  readonly revoked: ReadonlySet<string>;
}

/**
 * Reads one key or a list of them, such as a JWK set or `authorized_keys`, for its public use.
 *
 * @throws `INVALID_KEY` for a key that cannot work and is in no list, and for a damaged revocation.
 */
export async function readPublicKeys(
  input: SenderKeys,
  context: KeyContext,
  { option, purpose, onRefusal }: ListUse,
): Promise<KeyList> {
  if (isLoaded(input) || isPlatformKey(input)) {
    const key = await readKey(input, context);
    return { keys: [key.forUse(option, purpose, 'public')], revoked: new Set() };
  }
  const finding = await findKeys(input);
  const revoked = await revokedIn(finding, context);
  const keys: LoadedKey[] = [];
  const usedIds: string[] = [];
  for (const found of finding.keys) {
    try {
      const key = await load(found, context);
      if (revoked.has(key.keyId)) {
        throw unsuitableKey('Another line of this file marks this key as revoked. Remove it.');
      }
      keys.push(key.forUse(option, purpose, 'public'));
      usedIds.push(key.keyId);
    } catch (error) {
      if (found.place === undefined || !(error instanceof SealpackError)) throw error;
      onRefusal(refusalAt(found.place, error));
    }
  }
  if (keys.length > 0 || revoked.size > 0) await warnOfDoubts(finding, usedIds, context);
  return { keys, revoked };
}

/** Lists that are given together count as one, so each revokes for all of them. */
export function isRevoked({ keyId }: LoadedKey, lists: readonly KeyList[]): boolean {
  return lists.some(({ revoked }) => revoked.has(keyId));
}

/** As in OpenSSH, a key that one line revokes is revoked in all of its file, in whichever form. */
async function revokedIn({ keys, passedOver = [] }: Finding, context: KeyContext) {
  const ids = new Set<string>();
  for (const { revokes = [], place = 'A revocation' } of [...keys, ...passedOver]) {
    for (const revoked of revokes) {
      try {
        const { keyId, recipientId = keyId } = await load(revoked, context);
        ids.add(keyId).add(recipientId);
      } catch (error) {
        if (!(error instanceof SealpackError)) throw error;
        // An unsuitable key is never trusted. A damaged one may be any key of the list.
        if (reasonOf(error) !== 'unsuitable') throw refusalAt(place, error);
      }
    }
  }
  return ids;
}

function isLoaded(input: unknown): input is LoadedKey {
  return input instanceof LoadedKey;
}

/** A `KeyObject` or a `CryptoKey`. */
function isPlatformKey(input: SenderKeys): input is SenderKeys & { [Symbol.toStringTag]: string } {
  return typeof input === 'object' && Symbol.toStringTag in input && !viewOf(input);
}

async function findKeys(input: SenderKeys): Promise<Finding> {
  requireWebCrypto();
  if (typeof input === 'string') return findInSaved(input);
  const bytes = viewOf(input);
  return bytes ? findInSaved(bytes.slice()) : { keys: findInObject(input) };
}

async function load({ read }: FoundKey, context: KeyContext): Promise<LoadedKey> {
  return identify(await read(context), context.backend);
}

/** Warns where the keys that are used may not be the ones that the file's author meant. */
async function warnOfDoubts(
  { isCommentedOut, passedOver = [] }: Finding,
  usedIds: readonly string[],
  context: KeyContext,
): Promise<void> {
  const used = usedIds.length === 1 ? `the key ${usedIds.join()} is` : `${usedIds.length} keys are`;
  const warn = (code: string, message: string) =>
    context.warn ? context.warn(message) : warnOnce(code, message);

  if (isCommentedOut) {
    warn(
      'SEALPACK_KEY_IN_COMMENT',
      `There is no other, so ${used} used although it is on a comment line. Delete it, or take ` +
        'it out of the comment.',
    );
  }
  for (const other of passedOver) {
    const key = await load(other, context).catch(() => undefined);
    if (key && usedIds.includes(key.keyId)) continue;
    warn(
      'SEALPACK_KEY_IGNORED',
      `${usedIds.length > 0 ? `Only ${used}` : 'No key is'} used, but the same text holds an ` +
        'unrelated certificate or key, or one in another form. Pass each on its own.',
    );
    return;
  }
}

async function identify(parts: KeyParts, backend: Backend): Promise<LoadedKey> {
  const keyId =
    parts.type === 'aes-kw' ? sharedKeyId(backend, parts) : thumbprint(backend, parts.publicJwk);
  return new LoadedKey(parts, await keyId, parts.x25519 && (await identify(parts.x25519, backend)));
}
