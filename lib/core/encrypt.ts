// Plaintext in, package out, in the order of docs/format.md.
import { randomBytes, type Backend } from '../crypto/backend.js';
import { contextOf, packageId } from '../crypto/header-hashes.js';
import { FILE_KEY_LENGTH, KeySchedule } from '../crypto/key-schedule.js';
import { headerMessage } from '../crypto/signatures.js';
import { frozenHeader } from '../format/frozen-header.js';
import { encodeMacInput, SALT_LENGTH, type HeaderFields } from '../format/header.js';
import { checkLimit, DEFAULT_LIMITS } from '../format/limits.js';
import { encodeManifest } from '../format/manifest.js';
import { checkDepth, decodeMetadata } from '../format/metadata.js';
import { loadRecipients } from '../keys/recipients/index.js';
import type { Recipient } from '../keys/recipients/recipient.js';
import { generateOneTimeKey, loadSigner } from '../keys/signer.js';
import type { EncryptOptions, Header } from '../types.js';
import { lazy } from '../util/async.js';
import { concat, EMPTY, type Bytes } from '../util/bytes.js';
import { Body } from './body.js';
import { started, type Operation } from './operation.js';
import { writingSettings } from './writing-options.js';

/**
 * Checks and copies the options now, and gives the operation that seals with them. Its header
 * needs no input.
 *
 * @throws TypeError or RangeError for wrong options.
 */
export function encryption(backend: Backend, options: EncryptOptions): Operation<Header> {
  const { flag, metadata, privateMetadata, signWith, ...settings } = writingSettings(options);
  const loadKeys = lazy(async () => ({
    recipients: await loadRecipients(backend, settings.recipients),
    signer: signWith === undefined ? undefined : await loadSigner(backend, signWith),
  }));

  return async (plaintext, { size: knownSize, signal } = {}) => {
    // Refuse what a default reader would, before a KMS is asked for anything.
    const parsedMetadata = decodeMetadata(metadata, DEFAULT_LIMITS);
    checkDepth(privateMetadata, DEFAULT_LIMITS);
    checkLimit(DEFAULT_LIMITS, 'maxHeaderSize', metadata.length + privateMetadata.length);
    const { recipients, signer } = await loadKeys();

    // Each package has a new file key and, if it is signed, a new one-time key.
    const schedule = new KeySchedule(backend, randomBytes(FILE_KEY_LENGTH));
    const oneTime = signer && (await generateOneTimeKey());

    // The manifest is fixed for the package's life. Its hash, the context, binds all else to it.
    const manifest = {
      size: settings.size ?? knownSize,
      metadata,
      privateMetadata: await schedule.sealMetadata(privateMetadata),
      sender: signer && oneTime && { jwk: signer.jwk, oneTimeKey: oneTime.publicKey },
    };
    const rawManifest = encodeManifest(manifest);
    const context = await contextOf(backend, flag, rawManifest);

    // The salt gives the body's keys and the commitment to them. The sender signs all three.
    const salt = randomBytes(SALT_LENGTH);
    const chunkKeys = await schedule.chunkKeys(salt, context);
    const { commitment } = chunkKeys;
    const signature = await signer?.sign(headerMessage(context, salt, commitment), signal);

    // The recipients and the MAC complete the header.
    const signed = { flag, manifest, rawManifest, salt, commitment, signature: signature ?? EMPTY };
    const { fields, bytes } = await addRecipients(signed, recipients, schedule, signal);
    const header = frozenHeader(fields, {
      id: await packageId(backend, context, salt, commitment),
      headerLength: bytes.length,
      metadata: parsedMetadata,
      signer: signer && { keyId: signer.keyId, trusted: true },
      authenticated: true,
    });

    // The body is chunks under the chunk key, in segments that the one-time key signs.
    const task = { mode: 'seal', context, chunkKeys, oneTimeKey: oneTime?.privateKey } as const;
    return started(header, bytes, new Body(backend, task, header, DEFAULT_LIMITS), plaintext);
  };
}

/** Wraps the file key for each recipient and adds the MAC: the two parts that a rekey replaces. */
export async function addRecipients(
  signed: Omit<HeaderFields, 'recipients'>,
  recipients: readonly Recipient[],
  schedule: KeySchedule,
  signal: AbortSignal | undefined,
): Promise<{ fields: HeaderFields; bytes: Bytes }> {
  const entries = recipients.map(async (recipient) => ({
    type: recipient.type,
    keyId: recipient.keyId,
    wrapped: await recipient.wrap(schedule.fileKey, signal),
  }));
  const fields = { ...signed, recipients: await Promise.all(entries) };
  const macInput = encodeMacInput(fields);
  return { fields, bytes: concat([macInput, await schedule.mac(macInput)]) };
}
