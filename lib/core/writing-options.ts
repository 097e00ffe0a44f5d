// A sender's options, checked and copied at the time of the call, as a receiver's are in options.ts.
import { MAX_SIZE } from '../format/lengths.js';
import { encodeMetadata } from '../format/metadata.js';
import { DEFAULT_FLAG } from '../format/preamble.js';
import { copyRecipients, copySigner } from '../keys/copy-for-writing.js';
import type { KeysOrPassphrase } from '../keys/copy.js';
import type { CustomRecipient, CustomSigner, EncryptOptions, KeyInput } from '../types.js';
import { refuseMisspelt, requireInteger, requireList, requireOptions } from '../util/arguments.js';
import type { Bytes } from '../util/bytes.js';
import { passphraseInPlaceOf, requireFlag } from './options.js';

const WRITING_GUARDS = {
  signWith: /^si(gn|ng)(ed)?with$/,
  privateMetadata: /^privatemeta(data)?$/,
};

/** What a sender asks for. */
export interface WritingSettings {
  readonly recipients: KeysOrPassphrase<CustomRecipient>;
  readonly flag: string;
  readonly size: number | undefined;
  readonly metadata: Bytes;
  readonly privateMetadata: Bytes;
  readonly signWith: KeyInput | CustomSigner | undefined;
}

/** Checks and copies the writing options. */
export function writingSettings(options: EncryptOptions): WritingSettings {
  requireOptions(options);
  refuseMisspelt(options, WRITING_GUARDS);
  const { to, passphrase, flag = DEFAULT_FLAG, size, signWith } = options;
  return {
    signWith: signWith === undefined ? undefined : copySigner(signWith),
    recipients: requireRecipients(to, ['passphrase', passphrase]),
    flag: requireFlag(flag),
    size: size === undefined ? undefined : requireInteger(size, 'size', MAX_SIZE),
    metadata: encodeMetadata(options.metadata, 'metadata'),
    privateMetadata: encodeMetadata(options.privateMetadata, 'privateMetadata'),
  };
}

/** `to` or a passphrase, of which there must be exactly one. */
export function requireRecipients(
  to: EncryptOptions['to'],
  passphrase: [name: string, value: unknown],
): KeysOrPassphrase<CustomRecipient> {
  return passphraseInPlaceOf(['to', to], passphrase) ?? copyRecipients(requireList(to, 'to'));
}
