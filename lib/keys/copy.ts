// Keys are read asynchronously, so a call first takes its own copy of whatever could change. This
// checks a key's shape alone, and loads none of the code that reads one.
import { KEY_ID_PATTERN, TYPE_PATTERN } from '../format/recipients.js';
import type { CustomKey, CustomRecipient, CustomSigner, KeyInput } from '../types.js';
import { isRecord, optionalFunction } from '../util/arguments.js';
import { viewOf } from '../util/bytes.js';
import { traitsOf } from './traits.js';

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

/**
 * Copies the entries of `to`.
 *
 * @throws TypeError where two custom recipients would share one entry, which locks one of them out.
 */
export function copyRecipients(list: readonly unknown[]): (KeyInput | CustomRecipient)[] {
  const named = new Map<string, Record<string, unknown>>();
  return list.map((one) => {
    if (!isCustom(one)) return copyKey(one, 'to');
    assertCustom<CustomRecipient>(one, 'to', 'wrap');
    const { type, keyId } = one;
    if (traitsOf(type)?.encrypt) {
      throw new TypeError(`A custom recipient cannot have the built-in type "${type}".`);
    }
    const name = `${type} ${keyId}`;
    if (!isSameRecipient(one, named.get(name) ?? one)) {
      throw new TypeError(
        `Two custom recipients have the type "${type}" and the keyId "${keyId}". ` +
          'Give each its own keyId.',
      );
    }
    named.set(name, one);
    return { type, keyId, wrap: one.wrap.bind(one) };
  });
}

/** Copies an entry of `key`. */
export function copyUnwrapper(key: unknown): KeyInput | CustomKey {
  if (!isCustom(key)) return copyKey(key, 'key');
  assertCustom<CustomKey>(key, 'key', 'unwrap');
  return { type: key.type, keyId: key.keyId, unwrap: key.unwrap.bind(key) };
}

/** Copies `signWith`. */
export function copySigner(signWith: unknown): KeyInput | CustomSigner {
  const { sign, publicKey } = (isRecord(signWith) ? signWith : {}) as {
    sign?: CustomSigner['sign'];
    publicKey?: unknown;
  };
  const custom = optionalFunction(sign, 'signWith.sign');
  if (!custom) return copyKey(signWith, 'signWith');
  return { publicKey: copyKey(publicKey, 'signWith.publicKey'), sign: custom.bind(signWith) };
}

function isCustom(key: unknown): key is Record<string, unknown> {
  return isRecord(key) && (key.wrap !== undefined || key.unwrap !== undefined);
}

function assertCustom<Custom>(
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

/** The same object, or a spread copy of it. Instances of a class may differ in private fields. */
function isSameRecipient(a: Record<string, unknown>, b: Record<string, unknown>): boolean {
  if (a === b) return true;
  const names = Object.keys({ ...a, ...b });
  return names.includes('wrap') && names.every((name) => a[name] === b[name]);
}
