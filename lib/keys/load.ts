// Any form of key in, checked keys out.
import type { Backend } from '../crypto/backend.js';
import { requireWebCrypto } from '../crypto/web-crypto.js';
import { SealpackError } from '../errors.js';
import type { KeyOptions, SenderKeys } from '../types.js';
import { requireOptions } from '../util/arguments.js';
import { viewOf } from '../util/bytes.js';
import { warnOnce } from '../util/warn.js';
import { copyKey } from './copy.js';
import { invalidKey, LoadedKey, refusalAt, type KeyContext, type KeyParts } from './key.js';
import type { FoundKey } from './parse/found-key.js';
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

  const [found, ...others] = await findKeys(input);
  if (!found || others.length > 0) {
    const count = found ? others.length + 1 : 0;
    throw invalidKey(`This holds ${count} keys, not one. Pass each key on its own.`);
  }
  const key = await load(found, context);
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

/**
 * Reads one key or a list of them, such as a JWK set or `authorized_keys`, for its public use.
 *
 * @throws `INVALID_KEY` for a key that cannot work and is in no list.
 */
export async function readPublicKeys(
  input: SenderKeys,
  context: KeyContext,
  { option, purpose, onRefusal }: ListUse,
): Promise<LoadedKey[]> {
  if (isLoaded(input) || isPlatformKey(input)) {
    return [(await readKey(input, context)).forUse(option, purpose, 'public')];
  }
  const keys: LoadedKey[] = [];
  for (const found of await findKeys(input)) {
    try {
      keys.push((await load(found, context)).forUse(option, purpose, 'public'));
    } catch (error) {
      if (found.place === undefined || !(error instanceof SealpackError)) throw error;
      onRefusal(refusalAt(found.place, error));
    }
  }
  return keys;
}

function isLoaded(input: unknown): input is LoadedKey {
  return input instanceof LoadedKey;
}

/** A `KeyObject` or a `CryptoKey`. */
function isPlatformKey(input: SenderKeys): input is SenderKeys & { [Symbol.toStringTag]: string } {
  return typeof input === 'object' && Symbol.toStringTag in input && !viewOf(input);
}

async function findKeys(input: SenderKeys): Promise<FoundKey[]> {
  requireWebCrypto();
  if (typeof input === 'string') return findInSaved(input);
  const bytes = viewOf(input);
  return bytes ? findInSaved(bytes.slice()) : findInObject(input);
}

async function load({ read, passedOver = [] }: FoundKey, context: KeyContext): Promise<LoadedKey> {
  const key = await identify(await read(context), context.backend);
  for (const other of passedOver) {
    if ((await load(other, context).catch(() => undefined))?.keyId === key.keyId) continue;
    const message =
      `Only the key ${key.keyId} is used, but the same text holds an unrelated certificate or ` +
      'key. Pass each on its own.';
    if (context.warn) context.warn(message);
    else warnOnce('SEALPACK_KEY_IGNORED', message);
    break;
  }
  return key;
}

async function identify(parts: KeyParts, backend: Backend): Promise<LoadedKey> {
  const keyId =
    parts.type === 'aes-kw' ? sharedKeyId(backend, parts) : thumbprint(backend, parts.publicJwk);
  return new LoadedKey(parts, await keyId, parts.x25519 && (await identify(parts.x25519, backend)));
}
