// Wrong use of the API is found here, synchronously, as a TypeError or a RangeError.
import { DEFAULT_LIMITS, type AllLimits } from '../format/limits.js';
import { isRecord } from '../format/metadata.js';
import { FLAG_PATTERN } from '../format/preamble.js';
import { KEY_ID_PATTERN, TYPE_PATTERN } from '../format/recipients.js';
import type { Credentials } from '../keys/recipients/index.js';
import type { CustomKey, KeyInput, KeyResolver, Limits, ReadHeaderOptions } from '../types.js';

type OneOrMany<T> = T | readonly T[];
export type Secret = Pick<ReadHeaderOptions, 'key' | 'passphrase'>;

// 2 GiB of memory, and the most that every back end can do.
const HIGHEST_SCRYPT_LOG_N = 21;

export function requireOptions(options: unknown): void {
  if (!isRecord(options)) throw new TypeError('The options must be an object.');
}

export function requireInteger(
  value: unknown,
  name: string,
  max = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== 'number') throw new TypeError(`"${name}" must be a number.`);
  if (!Number.isInteger(value) || value < 0 || value > max) {
    throw new RangeError(`"${name}" must be a whole number from 0 to ${max}; it is ${value}.`);
  }
  return value;
}

export function optionalFunction<F>(value: F | undefined, name: string): F | undefined {
  if (value === undefined || typeof value === 'function') return value;
  throw new TypeError(`"${name}" must be a function.`);
}

export function requireFlag(flag: unknown): string {
  if (typeof flag === 'string' && FLAG_PATTERN.test(flag)) return flag;
  throw new TypeError('"flag" must be 1 to 8 printable ASCII characters without spaces.');
}

export function toArray<T>(value: OneOrMany<T>): T[] {
  return Array.isArray(value) ? [...(value as T[])] : [value as T];
}

/** An empty list is refused: for `signedBy` or `flag`, it must never come to mean "any". */
export function requireList<T>(value: OneOrMany<T>, name: string): T[] {
  const list = toArray(value);
  if (list.length === 0) throw new TypeError(`"${name}" must not be an empty array.`);
  return list;
}

export function requireKey<T>(key: T, name: string): T {
  if (typeof key === 'string') return key;
  if (!isRecord(key)) throw new TypeError(`"${name}" must be a key: text, bytes or a key object.`);
  const { type, keyId, wrap, unwrap } = key;
  if (wrap === undefined && unwrap === undefined) return key;

  const method = name === 'to' ? 'wrap' : 'unwrap';
  const isValid =
    typeof key[method] === 'function' &&
    typeof type === 'string' &&
    TYPE_PATTERN.test(type) &&
    typeof keyId === 'string' &&
    KEY_ID_PATTERN.test(keyId);
  if (isValid) return key;
  throw new TypeError(
    `A custom "${name}" needs ${method}(), a type of 1 to 64 printable ASCII characters ` +
      'without spaces, and a keyId of at most 1024 printable ASCII characters.',
  );
}

export function requireKeys<T>(keys: OneOrMany<T>, name: string): T[] {
  return requireList(keys, name).map((key) => requireKey(key, name));
}

/** Exactly one of the two. */
export function requireCredentials<Custom>(
  [keysName, keys]: [string, OneOrMany<KeyInput | Custom> | undefined],
  [passphraseName, passphrase]: [string, unknown],
): Credentials<Custom> {
  if ((keys === undefined) === (passphrase === undefined)) {
    const hint =
      keys === undefined ? '' : ' For an encrypted key, use loadKey(key, { passphrase }).';
    throw new TypeError(`Give either "${keysName}" or "${passphraseName}".${hint}`);
  }
  if (keys !== undefined) return requireKeys(keys, keysName);
  if (typeof passphrase === 'string' && passphrase !== '') return passphrase;
  throw new TypeError(`"${passphraseName}" must be a string that is not empty.`);
}

export function requireSecret({ key, passphrase }: Secret): Credentials<CustomKey> | KeyResolver {
  if (typeof key === 'function' && passphrase === undefined) return key;
  return requireCredentials<CustomKey>(['key', key as KeyInput], ['passphrase', passphrase]);
}

export function resolveLimits(limits: Limits | undefined): AllLimits {
  if (limits === undefined) return DEFAULT_LIMITS;
  if (!isRecord(limits)) throw new TypeError('"limits" must be an object.');
  const resolved: Record<string, number> = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(limits)) {
    // A misspelt limit must not pass for no limit.
    if (!Object.hasOwn(DEFAULT_LIMITS, name)) throw new TypeError(`There is no "limits.${name}".`);
    if (value === undefined) continue;
    const max = name === 'maxScryptLogN' ? HIGHEST_SCRYPT_LOG_N : undefined;
    resolved[name] =
      value === Infinity && !max ? value : requireInteger(value, `limits.${name}`, max);
  }
  return resolved as AllLimits;
}
