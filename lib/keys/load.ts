// Any form of key in, checked keys out.
import type { Backend } from '../crypto/backend.js';
import { requireWebCrypto } from '../crypto/web-crypto.js';
import type { KeyOptions, SenderKeys } from '../types.js';
import { requireOptions } from '../util/arguments.js';
import { viewOf } from '../util/bytes.js';
import { copyKey } from './copy.js';
import { invalidKey, LoadedKey, reasonOf, warn, type KeyContext, type KeyParts } from './key.js';
import type { Finding, FoundKey } from './parse/found-key.js';
import { findInObject } from './parse/object.js';
import { findInSaved } from './parse/text.js';
import { sharedKeyId } from './recipients/aes-kw.js';
import { thumbprint } from './thumbprint.js';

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

/** Whether `input` is a key that has been read already, by us or by the platform. */
export function isOneKey(input: SenderKeys): boolean {
  return isLoaded(input) || isPlatformKey(input);
}

function isLoaded(input: unknown): input is LoadedKey {
  return input instanceof LoadedKey;
}

/** A `KeyObject` or a `CryptoKey`. */
function isPlatformKey(input: SenderKeys): input is SenderKeys & { [Symbol.toStringTag]: string } {
  return typeof input === 'object' && Symbol.toStringTag in input && !viewOf(input);
}

/** @throws `INVALID_KEY`, which says what `input` is instead of a key or a list. */
export async function findKeys(input: SenderKeys): Promise<Finding> {
  requireWebCrypto();
  if (typeof input === 'string') return findInSaved(input);
  const bytes = viewOf(input);
  return bytes ? findInSaved(bytes.slice()) : { keys: findInObject(input) };
}

/** Reads and checks a key that has been found. */
export async function load({ read, place }: FoundKey, context: KeyContext): Promise<LoadedKey> {
  const parts = await read(context).catch((error: unknown) => {
    if (!context.unlock || reasonOf(error) !== 'needs-passphrase') throw error;
    return context.unlock((passphrase) => read({ ...context, passphrase }), place);
  });
  return identify(parts, context.backend);
}

/** Warns where the keys that are used may not be the ones that the file's author meant. */
export async function warnOfDoubts(
  { isCommentedOut, passedOver = [] }: Finding,
  usedIds: readonly string[],
  context: KeyContext,
): Promise<void> {
  const used = usedIds.length === 1 ? `the key ${usedIds.join()} is` : `${usedIds.length} keys are`;
  if (isCommentedOut) {
    warn(
      context,
      'SEALPACK_KEY_IN_COMMENT',
      `There is no other, so ${used} used although it is on a comment line. Delete it, or take ` +
        'it out of the comment.',
    );
  }
  for (const other of passedOver) {
    const key = await load(other, context).catch(() => undefined);
    if (key && usedIds.includes(key.keyId)) continue;
    warn(
      context,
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
