import { randomBytes, type Backend } from '../crypto/backend.js';
import type { ChunkKeys } from '../crypto/cobblestone.js';
import { FILE_KEY_LENGTH, KeySchedule } from '../crypto/key-schedule.js';
import { fault } from '../errors.js';
import type { Bytes } from '../format/bytes.js';
import type { DecodedHeader } from '../format/header.js';
import type { RecipientEntry } from '../format/recipients.js';
import { readKey } from '../keys/load.js';
import { loadUnwrappers, type Credentials } from '../keys/recipients/index.js';
import type { Unwrapper } from '../keys/recipients/recipient.js';
import type { CustomKey, Header, KeyInput, KeyResolver } from '../types.js';
import { requireKey, toArray } from './options.js';

/** What a recipient's key gives, once the header has proved it right. */
export interface Unlocked {
  readonly schedule: KeySchedule;
  readonly chunkKeys: ChunkKeys;
  readonly privateMetadata: Bytes;
}

/** A receiver's keys. */
export interface Keyring {
  /** The key ids of `signedBy`. */
  readonly trusted: readonly string[] | undefined;
  readonly unlock?: (header: Header, fields: DecodedHeader, context: Bytes) => Promise<Unlocked>;
}

export async function loadKeyring(
  backend: Backend,
  secret: Credentials<CustomKey> | KeyResolver | undefined,
  senders: readonly KeyInput[] | undefined,
): Promise<Keyring> {
  const senderId = async (input: KeyInput) =>
    (await readKey(input, { backend })).checkUse('signedBy', 'sign', 'public').keyId;
  const trusted = senders && (await Promise.all(senders.map(senderId)));
  if (secret === undefined) return { trusted };

  const keysFor = await keySource(backend, secret);
  return {
    trusted,
    async unlock(header, fields, context) {
      const fileKey = await unwrap(await keysFor(header), fields.recipients);
      return verify(backend, new KeySchedule(backend, fileKey), fields, context);
    },
  };
}

async function keySource(
  backend: Backend,
  secret: Credentials<CustomKey> | KeyResolver,
): Promise<(header: Header) => Unwrapper[] | Promise<Unwrapper[]>> {
  if (typeof secret !== 'function') {
    const keys = await loadUnwrappers(backend, secret);
    return () => keys;
  }
  return async (header) => {
    // A resolver that maps key ids to keys leaves holes for those that it does not know.
    const found = toArray(await secret(header)).filter((key) => key != null);
    const keys = found.map((key) => requireKey(key, 'key'));
    return loadUnwrappers(backend, keys);
  };
}

/** Unwraps once at most, however many entries a header holds. */
async function unwrap(keys: Unwrapper[], entries: readonly RecipientEntry[]): Promise<Bytes> {
  for (const key of keys) {
    const entry = entries.find(({ type, keyId }) => type === key.type && keyId === key.keyId);
    if (!entry) continue;
    const fileKey = await key.unwrap(entry.wrapped);
    // A failed unwrap must look like any other damage, or it is an oracle on the private key.
    return fileKey?.length === FILE_KEY_LENGTH ? fileKey : randomBytes(FILE_KEY_LENGTH);
  }
  const names = entries.map(({ type, keyId }) =>
    type === 'scrypt' ? 'a passphrase' : `the ${type} key ${keyId}`,
  );
  throw fault(
    'NO_MATCHING_KEY',
    `This package is for another receiver: it opens with ${names.join(', or ')}.`,
  );
}

async function verify(
  backend: Backend,
  schedule: KeySchedule,
  fields: DecodedHeader,
  context: Bytes,
): Promise<Unlocked> {
  const tampered = () =>
    fault('HEADER_TAMPERED', "The package's header was changed or damaged. Get a new copy.");

  if (!(await backend.equal(await schedule.mac(fields.macInput), fields.mac))) throw tampered();
  const chunkKeys = await schedule.chunkKeys(fields.salt, context);
  if (!(await backend.equal(chunkKeys.commitment, fields.commitment))) throw tampered();
  const privateMetadata = await schedule.openMetadata(fields.manifest.privateMetadata);
  if (!privateMetadata) throw tampered();
  return { schedule, chunkKeys, privateMetadata };
}
