// Keys are read asynchronously, so a call first takes its own copy of whatever could change. This
// checks a key's shape alone, and loads none of the code that reads one.
import { KEY_ID_PATTERN, TYPE_PATTERN } from '../format/recipients.js';
import type { CustomKey, KeyInput } from '../types.js';
import { isRecord } from '../util/arguments.js';
import { viewOf } from '../util/bytes.js';

/** A passphrase, or keys. */
export type KeysOrPassphrase<Custom> = string | readonly (KeyInput | Custom)[];

const JWK_MEMBERS = 'kty crv alg use key_ops kid k x y n e d p q dp dq qi pub priv'.split(' ');

/**
 * A copy of key bytes, a JWK, a JWK set or a pair. Text and key objects never change.
 *
 * @throws TypeError for what is neither text nor an object.
 */
export function copyKey(key: unknown, option: string): KeyInput {
  if (typeof key === 'string') return key;
  if (!isRecord(key))
    throw new TypeError(`"${option}" must be a key: text, bytes or a key object.`);
  const bytes = viewOf(key);
  if (bytes) return bytes.slice();
  const { keys, kty, publicKey, privateKey } = key;
  if (Array.isArray(keys)) return { keys: keys.map(copyJwk) } as KeyInput;
  if (kty !== undefined) return copyJwk(key) as KeyInput;
  const copy: unknown = publicKey && privateKey ? { publicKey, privateKey } : key;
  return copy as KeyInput;
}

function copyJwk(jwk: unknown): unknown {
  if (!isRecord(jwk)) return jwk;
  const members = JWK_MEMBERS.map((name) => [name, jwk[name]] as const);
  return Object.fromEntries(
    members
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [name, Array.isArray(value) ? value.slice() : value]),
  );
}

/** Copies an entry of `key`. */
export function copyUnwrapper(key: unknown): KeyInput | CustomKey {
  if (!isCustom(key)) return copyKey(key, 'key');
  assertCustom<CustomKey>(key, 'key', 'unwrap');
  return { type: key.type, keyId: key.keyId, unwrap: key.unwrap.bind(key) };
}

/** Whether a key is an application's own, with `wrap` or `unwrap`. */
export function isCustom(key: unknown): key is Record<string, unknown> {
  return isRecord(key) && (key.wrap !== undefined || key.unwrap !== undefined);
}

/** @throws TypeError unless it has `method`, and a type and a key id that a header can hold. */
export function assertCustom<Custom>(
  custom: Record<string, unknown>,
  option: string,
  method: keyof Custom & string,
): asserts custom is Record<string, unknown> & Custom {
  const { type, keyId } = custom;
  const isValid =
    typeof custom[method] === 'function' &&
    typeof type === 'string' &&
    TYPE_PATTERN.test(type) &&
    typeof keyId === 'string' &&
    KEY_ID_PATTERN.test(keyId);
  if (isValid) return;
  throw new TypeError(
    `A custom "${option}" needs ${method}(), a type of 1 to 64 printable ASCII characters ` +
      'without spaces, and a keyId of at most 1024 printable ASCII characters.',
  );
}
