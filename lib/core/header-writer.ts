import { randomBytes, type Backend } from '../crypto/backend.js';
import type { BodyTask } from '../crypto/body-cipher.js';
import { contextOf, FILE_KEY_LENGTH, KeySchedule } from '../crypto/key-schedule.js';
import { generateOneTimeKey, headerMessage } from '../crypto/signatures.js';
import { concat, EMPTY, type Bytes } from '../format/bytes.js';
import { encodeMacInput, SALT_LENGTH, type HeaderFields } from '../format/header.js';
import { checkLimit, DEFAULT_LIMITS } from '../format/limits.js';
import { encodeManifest } from '../format/manifest.js';
import { checkDepth, decodeMetadata, encodeMetadata } from '../format/metadata.js';
import { MAX_SIZE } from '../format/offsets.js';
import { DEFAULT_FLAG } from '../format/preamble.js';
import { loadRecipients, type Credentials } from '../keys/recipients/index.js';
import type { Recipient } from '../keys/recipients/recipient.js';
import { loadSigner } from '../keys/signer.js';
import type { CustomRecipient, CustomSigner, EncryptOptions, Header, KeyInput } from '../types.js';
import { describe } from './describe.js';
import {
  optionalFunction,
  requireCredentials,
  requireFlag,
  requireInteger,
  requireKey,
  requireOptions,
} from './options.js';

const BUILT_IN_TYPES = ['rsa', 'x25519', 'p256', 'mlkem768x25519', 'aes-kw', 'scrypt'];

/** A sender's options, checked and copied: later changes to them do not reach the package. */
export interface SealPlan {
  readonly to: Credentials<CustomRecipient>;
  readonly flag: string;
  readonly size: number | undefined;
  readonly metadata: Bytes;
  readonly privateMetadata: Bytes;
  readonly signWith: KeyInput | CustomSigner | undefined;
}

export function planSeal(options: EncryptOptions): SealPlan {
  requireOptions(options);
  const { to, passphrase, flag = DEFAULT_FLAG, size, signWith } = options;
  if (signWith !== undefined) {
    const { sign, publicKey } = requireKey(signWith, 'signWith') as Partial<CustomSigner>;
    if (optionalFunction(sign, 'signWith.sign')) requireKey(publicKey, 'signWith.publicKey');
  }
  return {
    to: requireRecipients(to, ['passphrase', passphrase]),
    flag: requireFlag(flag),
    size: size === undefined ? undefined : requireInteger(size, 'size', MAX_SIZE),
    metadata: encodeMetadata(options.metadata, 'metadata'),
    privateMetadata: encodeMetadata(options.privateMetadata, 'privateMetadata'),
    signWith,
  };
}

export function requireRecipients(
  to: EncryptOptions['to'],
  passphrase: [string, unknown],
): Credentials<CustomRecipient> {
  const recipients = requireCredentials<CustomRecipient>(['to', to], passphrase);
  for (const one of typeof recipients === 'string' ? [] : recipients) {
    if (typeof one === 'object' && 'wrap' in one && BUILT_IN_TYPES.includes(one.type)) {
      throw new TypeError(`A custom recipient cannot have the built-in type "${one.type}".`);
    }
  }
  return recipients;
}

/** Makes the keys and the header of a new package. */
export async function writeHeader(
  backend: Backend,
  plan: SealPlan,
): Promise<{ header: Header; bytes: Bytes; task: BodyTask }> {
  const { flag, size } = plan;
  const metadata = decodeMetadata(plan.metadata, DEFAULT_LIMITS);
  checkDepth(plan.privateMetadata, DEFAULT_LIMITS);
  // The exact length is known only after the signer and the KMS have been asked.
  checkLimit(DEFAULT_LIMITS, 'maxHeaderSize', plan.metadata.length + plan.privateMetadata.length);

  const recipients = await loadRecipients(backend, plan.to);
  const signer = plan.signWith === undefined ? undefined : await loadSigner(backend, plan.signWith);
  const oneTime = signer && (await generateOneTimeKey());
  const schedule = new KeySchedule(backend, randomBytes(FILE_KEY_LENGTH));

  const manifest = {
    size,
    metadata: plan.metadata,
    privateMetadata: await schedule.sealMetadata(plan.privateMetadata),
    sender: signer && oneTime && { jwk: signer.jwk, oneTimeKey: oneTime.publicKey },
  };
  const rawManifest = encodeManifest(manifest);
  const context = await contextOf(backend, flag, rawManifest);
  const salt = randomBytes(SALT_LENGTH);
  const chunkKeys = await schedule.chunkKeys(salt, context);
  const { commitment } = chunkKeys;
  const signature = signer ? await signer.sign(headerMessage(context, salt, commitment)) : EMPTY;

  const fixed = { flag, manifest, rawManifest, salt, commitment, signature };
  const { fields, bytes } = await addRecipients(fixed, recipients, schedule);
  const header = describe(fields, {
    headerLength: bytes.length,
    metadata,
    signer: signer && { keyId: signer.keyId, trusted: true },
    authenticated: true,
  });
  return {
    header,
    bytes,
    task: { mode: 'seal', context, chunkKeys, oneTimeKey: oneTime?.privateKey },
  };
}

/** Completes a header with the two parts that a rekey replaces: the recipients and the MAC. */
export async function addRecipients(
  fixed: Omit<HeaderFields, 'recipients'>,
  recipients: readonly Recipient[],
  schedule: KeySchedule,
): Promise<{ fields: HeaderFields; bytes: Bytes }> {
  const entries = recipients.map(async (recipient) => ({
    type: recipient.type,
    keyId: recipient.keyId,
    wrapped: await recipient.wrap(schedule.fileKey),
  }));
  const fields = { ...fixed, recipients: await Promise.all(entries) };
  const macInput = encodeMacInput(fields);
  return { fields, bytes: concat([macInput, await schedule.mac(macInput)]) };
}
