// A receiver's options, checked and copied at the time of the call: a later change to the object, or to
// the bytes of a key, reaches no package. Wrong use is a TypeError or a RangeError.
import { DEFAULT_LIMITS, type AllLimits } from '../format/limits.js';
import { FLAG_PATTERN, type Rules } from '../format/preamble.js';
import { copyKey, copyUnwrapper, type KeysOrPassphrase } from '../keys/copy.js';
import type {
  CustomKey,
  Header,
  KeyInput,
  KeyResolver,
  Limits,
  ReadHeaderOptions,
  ReadOptions,
  SenderKeys,
  SenderResolver,
} from '../types.js';
import {
  isRecord,
  optionalFunction,
  refuseMisspelt,
  requireInteger,
  requireList,
  requireOptions,
  toArray,
  type OneOrMany,
} from '../util/arguments.js';
import { warnOnce } from '../util/warn.js';

const READING_GUARDS = {
  signedBy: /^(si(gn|ng)(ed)?by|signedwith)$/,
  revokedSigners: /^revoked?s(ign|ing|end)ers?$/,
  validate: /^validate$/,
  limits: /^limits$/,
  flag: /^flag$/,
};

/** `sealpack/zip` reads these. Other readers let them be, so that one object can serve all. */
const ARCHIVE_LIMITS = ['maxEntries', 'maxExtractedSize'];
/** 2 GiB of memory, and the most that every back end can do. */
const HIGHEST_SCRYPT_LOG_N = 21;

/** What a receiver asks of a package. */
export interface ReadingSettings<M = unknown> extends Rules {
  readonly signedBy: 'anyone' | readonly SenderKeys[] | SenderResolver<unknown>;
  readonly revokedSigners: readonly SenderKeys[] | SenderResolver<unknown>;
  readonly schema: Schema<M> | undefined;
  readonly validate: ReadOptions<Header<unknown>>['validate'];
}

/** The part of a `metadataSchema` that does its work. */
export type Schema<M> = NonNullable<ReadOptions<Header<M>>['metadataSchema']>['~standard'];

/** A reader's options, whatever header and context their callbacks take. */
type AnyReadOptions<M> = Omit<ReadOptions<Header<M>, never>, 'validate'> & { validate?: unknown };
type SecretOptions = Pick<ReadHeaderOptions<unknown, never>, 'key' | 'passphrase'>;

/** What a receiver opens a package with. */
export type Secret = KeysOrPassphrase<CustomKey> | KeyResolver<unknown>;

/** Checks and copies the reading options, but for the secret. */
export function readingSettings<M>(options: AnyReadOptions<M>): ReadingSettings<M> {
  requireOptions(options);
  refuseMisspelt(options, READING_GUARDS);
  const {
    flag,
    limits,
    validate,
    signedBy,
    revokedSigners = [],
  } = options as ReadOptions<Header<unknown>>;
  const settings = {
    flags: flag === undefined ? undefined : requireList(flag, 'flag').map(requireFlag),
    limits: resolveLimits(limits),
    schema: resolveSchema(options),
    validate: optionalFunction(validate, 'validate'),
    signedBy: resolveSenders(signedBy),
    revokedSigners:
      typeof revokedSigners === 'function'
        ? revokedSigners
        : toArray(revokedSigners).map((key) => copyKey(key, 'revokedSigners')),
  };

  if (signedBy === undefined && 'signedBy' in options) {
    warnOnce(
      'SEALPACK_SIGNED_BY_UNDEFINED',
      '"signedBy" is undefined, so packages from anyone are accepted. Give the sender\'s key, or ' +
        "write signedBy: 'anyone' if that is meant.",
    );
  }
  // Only a warning: a field such as `revoked` may be the application's own.
  if (options.revokedSigners === undefined && /(^|,)revo[ck]/i.test(Object.keys(options).join())) {
    warnOnce('SEALPACK_REVOKED_IGNORED', '"revokedSigners" is undefined, so no key is revoked.');
  }
  const stray = ['maxSize', 'limit'].find((name) => Reflect.get(options, name) !== undefined);
  if (stray && limits?.maxSize === undefined) {
    warnOnce(
      'SEALPACK_LIMIT_IGNORED',
      `There is no option "${stray}", so packages of any size are accepted. ` +
        'Write limits: { maxSize }.',
    );
  }
  return settings;
}

/** `key` or `passphrase`, of which there must be exactly one. */
export function requireSecret({ key, passphrase }: SecretOptions): Secret {
  const isResolver = typeof key === 'function';
  const phrase = passphraseInPlaceOf(['key', key], ['passphrase', passphrase]);
  if (phrase !== undefined) return phrase;
  return isResolver ? (key as KeyResolver<unknown>) : requireList(key, 'key').map(copyUnwrapper);
}

/** `key` or `passphrase`, where a reader can do without. */
export function optionalSecret(options: SecretOptions): Secret | undefined {
  return (options.key ?? options.passphrase) === undefined ? undefined : requireSecret(options);
}

/** What a resolver returned. One that maps ids to keys leaves holes for those it does not know. */
export function foundKeys(found: OneOrMany<unknown>, option: 'key'): (KeyInput | CustomKey)[];
export function foundKeys(found: OneOrMany<unknown>, option: string): SenderKeys[];
export function foundKeys(found: OneOrMany<unknown>, option: string): unknown[] {
  const keys = toArray(found).filter((key) => key != null);
  return keys.map((key) => (option === 'key' ? copyUnwrapper(key) : copyKey(key, option)));
}

/** @throws TypeError unless `flag` is one that a package can have. */
export function requireFlag(flag: unknown): string {
  if (typeof flag === 'string' && FLAG_PATTERN.test(flag)) return flag;
  throw new TypeError('"flag" must be 1 to 8 printable ASCII characters without spaces.');
}

/** The passphrase, or undefined where there are keys. */
export function passphraseInPlaceOf(
  [keysName, keys]: [string, unknown],
  [passphraseName, passphrase]: [string, unknown],
): string | undefined {
  if ((keys === undefined) === (passphrase === undefined)) {
    const hint =
      keys === undefined ? '' : ' For an encrypted key, use loadKey(key, { passphrase }).';
    throw new TypeError(`Give either "${keysName}" or "${passphraseName}".${hint}`);
  }
  if (keys !== undefined) return undefined;
  if (typeof passphrase === 'string' && passphrase !== '') return passphrase;
  throw new TypeError(`"${passphraseName}" must be a string that is not empty.`);
}

function resolveSenders(signedBy: ReadOptions['signedBy']): ReadingSettings['signedBy'] {
  if (signedBy === undefined || signedBy === 'anyone') return 'anyone';
  if (typeof signedBy === 'function') return signedBy;
  return requireList(signedBy, 'signedBy').map((key) => copyKey(key, 'signedBy'));
}

function resolveSchema<M>(options: AnyReadOptions<M>): Schema<M> | undefined {
  const { metadataSchema } = options;
  if (isSchema(metadataSchema)) return metadataSchema?.['~standard'];
  if (metadataSchema !== undefined) {
    throw new TypeError('"metadataSchema" must be a Standard Schema. Or use "validate".');
  }
  // Only a warning: the field may be the application's own, for its `validate` to use.
  for (const name in options) {
    if (!/meta|sc?he/i.test(name) || !isSchema(Reflect.get(options, name))) continue;
    warnOnce(
      'SEALPACK_SCHEMA_IGNORED',
      `${JSON.stringify(name)} holds a schema that no reader runs. Write "metadataSchema".`,
    );
  }
  return undefined;
}

/** A schema may be a function, as ArkType's are. */
function isSchema(value: unknown): boolean {
  const standard: unknown = Reflect.get(Object(value) as object, '~standard');
  return isRecord(standard) && standard.version === 1 && typeof standard.validate === 'function';
}

function resolveLimits(limits: Limits | undefined): AllLimits {
  if (limits === undefined) return DEFAULT_LIMITS;
  if (!isRecord(limits)) throw new TypeError('"limits" must be an object.');
  // A misspelt limit must not pass for no limit.
  for (const name in limits) {
    const isKnown = Object.hasOwn(DEFAULT_LIMITS, name) || ARCHIVE_LIMITS.includes(name);
    if (!isKnown && (Object.hasOwn(limits, name) || /^max/i.test(name))) {
      throw new TypeError(`There is no "limits.${name}".`);
    }
  }
  const resolved: Record<string, number> = { ...DEFAULT_LIMITS };
  // By name, because a limit may be inherited or be a getter.
  for (const name of Object.keys(DEFAULT_LIMITS)) {
    const value = limits[name];
    if (value === undefined) continue;
    const max = name === 'maxScryptLogN' ? HIGHEST_SCRYPT_LOG_N : undefined;
    resolved[name] =
      value === Infinity && !max ? value : requireInteger(value, `limits.${name}`, max);
  }
  return resolved as AllLimits;
}
