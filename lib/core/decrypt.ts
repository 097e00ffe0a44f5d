// Package in, plaintext out. The step numbers are those of "Reading" in docs/format.md.
import { randomBytes, type Backend } from '../crypto/backend.js';
import type { ChunkKeys } from '../crypto/cobblestone.js';
import { FILE_KEY_LENGTH, KeySchedule } from '../crypto/key-schedule.js';
import { fault } from '../errors.js';
import { withPrivateMetadata } from '../format/frozen-header.js';
import { decodeMetadata } from '../format/metadata.js';
import type { RecipientEntry } from '../format/recipients.js';
import { loadUnwrappers } from '../keys/recipients/index.js';
import type { Unwrapper } from '../keys/recipients/recipient.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  Header,
  Metadata,
  ReadHeaderOptions,
} from '../types.js';
import { lazy, type Eventually } from '../util/async.js';
import { EMPTY, toHex, type Bytes } from '../util/bytes.js';
import { Body } from './body.js';
import { askApplication, checkHeader, readerCall, type CheckedHeader } from './header-checks.js';
import { started, type Hints, type Operation } from './operation.js';
import {
  foundKeys,
  optionalSecret,
  readingSettings,
  requireSecret,
  type ReadingSettings,
  type Secret,
} from './options.js';
import { loadTrust } from './trust.js';
import { applySchema } from './schema.js';

/** File keys that earlier calls have proved right, each under a name for its header. */
export interface FileKeys {
  get(name: string): Bytes | undefined;
  set(name: string, fileKey: Bytes): void;
}

/** For a shell that reads one header several times, since each unwrap may be a call to a KMS. */
export interface UnlockHints extends Hints {
  readonly fileKeys?: FileKeys | undefined;
}

/** A header that a recipient's key has proved right, and the keys that follow from it. */
export interface UnlockedHeader<M> extends CheckedHeader<DecryptedHeader<M>> {
  readonly schedule: KeySchedule;
  readonly chunkKeys: ChunkKeys;
}

/**
 * Checks and copies the options now, and gives the operation that opens packages with them.
 *
 * @throws TypeError or RangeError for wrong options.
 */
export function decryption<M = Metadata>(
  backend: Backend,
  options: DecryptOptions<M, never>,
): Operation<DecryptedHeader<M>> {
  const settings = readingSettings(options);
  const unlock = unlocking(backend, settings, requireSecret(options));

  return async (input, hints) => {
    // 1 to 10. The header.
    const { header, fields, context, chunkKeys } = await unlock(input, hints);

    // 11 and 12. The body, of which each unit is verified before any of it is released.
    const { oneTimeKey } = fields.manifest.sender ?? {};
    const task = { mode: 'open', context, chunkKeys, oneTimeKey } as const;
    return started(header, EMPTY, new Body(backend, task, header, settings.limits), input);
  };
}

/** Steps 1 to 10: every check on a header, for a reader that has a key. */
export function unlocking<M>(
  backend: Backend,
  settings: ReadingSettings<M>,
  secret: Secret,
): Operation<DecryptedHeader<M>, UnlockedHeader<M>> {
  const loadKeys = lazy(async () => ({
    trusts: await loadTrust(backend, settings),
    keysFor: await loadSecret(backend, secret),
  }));
  const tampered = () =>
    fault('HEADER_TAMPERED', "The package's header was changed or damaged. Get a new copy.");

  return async (input, hints?: UnlockHints) => {
    const { trusts, keysFor } = await loadKeys();

    // 1 to 6. The framing, the limits, the sender and the length.
    const checked = await checkHeader(backend, input, settings, trusts, hints);
    const { fields, context } = checked;

    // 7. The file key.
    const keys = await keysFor(checked.header, hints);
    const known = hints?.fileKeys?.get(toHex(fields.mac));
    const fileKey = await unwrap(keys, fields.recipients, hints, known);
    const schedule = new KeySchedule(backend, fileKey);

    // 8. The MAC, then the commitment.
    if (!(await backend.equal(await schedule.mac(fields.macInput), fields.mac))) throw tampered();
    const chunkKeys = await schedule.chunkKeys(fields.salt, context);
    if (!(await backend.equal(chunkKeys.commitment, fields.commitment))) throw tampered();
    // No sooner: a quick second try would tell a forger that the first had unwrapped something.
    if (!known) hints?.fileKeys?.set(toHex(fields.mac), fileKey);

    // 9. The private metadata.
    const json = await schedule.openMetadata(fields.manifest.privateMetadata);
    if (!json) throw tampered();
    const verified = withPrivateMetadata(checked.header, decodeMetadata(json, settings.limits));

    // 10. The application.
    const header = await applySchema(settings, verified, fields);
    await askApplication(settings, header, hints);
    return { ...checked, header, schedule, chunkKeys };
  };
}

/** Unwraps once at most, however many entries a header holds. */
async function unwrap(
  keys: readonly Unwrapper[],
  entries: readonly RecipientEntry[],
  hints: Hints | undefined,
  known: Bytes | undefined,
): Promise<Bytes> {
  for (const key of keys) {
    const entry = entries.find(({ type, keyId }) => type === key.type && keyId === key.keyId);
    if (!entry) continue;
    const fileKey = known ?? (await key.unwrap(entry.wrapped, hints?.signal));
    // A failed unwrap must look like any other damage, or it is an oracle on the private key.
    return fileKey?.length === FILE_KEY_LENGTH ? fileKey : randomBytes(FILE_KEY_LENGTH);
  }
  throw fault(
    'NO_MATCHING_KEY',
    `This package is for another receiver: it opens with ${quoteRecipients(entries)}.`,
  );
}

/** Key ids are a stranger's text, so a message quotes only a little of them. */
export function quoteRecipients(entries: readonly RecipientEntry[]): string {
  const names = entries.slice(0, 4).map(({ type, keyId }) => {
    const id = keyId.length > 120 ? `${keyId.slice(0, 120)}...` : keyId;
    return type === 'scrypt' ? 'a passphrase' : `the ${type} key ${id}`;
  });
  if (entries.length > names.length) names.push(`${entries.length - names.length} more`);
  return names.join(', or ');
}

/**
 * Gives the operation that checks packages and passes them on still sealed. With a key or a
 * passphrase it verifies the header in full. Of a body it checks the length and any signatures,
 * but no tags.
 *
 * @throws TypeError or RangeError for wrong options.
 */
export function inspection<M = Metadata>(
  backend: Backend,
  options: ReadHeaderOptions<M, never>,
): Operation<Header<M>> {
  return inspectionFromSettings(backend, readingSettings(options), optionalSecret(options));
}

/** {@link inspection}, for a shell that has checked the options itself or must use no key. */
export function inspectionFromSettings<M>(
  backend: Backend,
  settings: ReadingSettings<M>,
  secret?: Secret,
): Operation<Header<M>> {
  const trusts = lazy(() => loadTrust(backend, settings));
  const checkWithoutKey: Operation<Header<M>, CheckedHeader<Header<M>>> = async (input, hints) => {
    const checked = await checkHeader(backend, input, settings, await trusts(), hints);
    const header = await applySchema(settings, checked.header, checked.fields);
    await askApplication(settings, header, hints);
    return { ...checked, header };
  };
  const check = secret === undefined ? checkWithoutKey : unlocking(backend, settings, secret);

  return async (input, hints) => {
    const checked = await check(input, hints);
    return started(checked.header, checked.bytes, sealedBody(backend, checked, settings), input);
  };
}

/** A body that is verified as far as it can be with no key, and stays as it is. */
export function sealedBody(
  backend: Backend,
  { header, fields, context }: CheckedHeader<Header<unknown>>,
  { limits }: ReadingSettings,
): Body {
  const { oneTimeKey } = fields.manifest.sender ?? {};
  return new Body(backend, { mode: 'verify', context, oneTimeKey }, header, limits);
}

async function loadSecret(
  backend: Backend,
  secret: Secret,
): Promise<(header: Header, hints?: Hints) => Eventually<Unwrapper[]>> {
  if (typeof secret === 'function') {
    return async (header, hints) =>
      loadUnwrappers(backend, foundKeys(await secret(header, readerCall(hints)), 'key'));
  }
  const keys = await loadUnwrappers(backend, secret);
  return () => keys;
}
