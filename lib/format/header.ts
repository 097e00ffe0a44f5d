import { concat, type Bytes } from '../util/bytes.js';
import { FieldReader, malformed, vector } from './fields.js';
import { checkLimit, DEFAULT_LIMITS } from './limits.js';
import { decodeManifest, type Manifest } from './manifest.js';
import {
  decodePreamble,
  encodePreamble,
  FLAG_LENGTH,
  MARKER_OFFSET,
  PREAMBLE_LENGTH,
  type Rules,
} from './preamble.js';
import { decodeRecipients, encodeRecipients, type RecipientEntry } from './recipients.js';
import { signatureLength } from './sender.js';

export const SALT_LENGTH = 24;
export const COMMITMENT_LENGTH = 32;
const MAC_LENGTH = 32;

export interface HeaderFields {
  readonly flag: string;
  readonly manifest: Manifest;
  /** The manifest as it stands in the package, without its length. */
  readonly rawManifest: Bytes;
  readonly salt: Bytes;
  readonly commitment: Bytes;
  readonly signature: Bytes;
  readonly recipients: readonly RecipientEntry[];
}

export interface DecodedHeader extends HeaderFields {
  readonly macInput: Bytes;
  readonly mac: Bytes;
}

/** Flag, marker and manifest: what the context is the hash of. Each has one encoding. */
export function contextInput(flag: string, rawManifest: Bytes): Bytes {
  const preamble = encodePreamble(flag, PREAMBLE_LENGTH);
  return concat([
    preamble.subarray(0, FLAG_LENGTH),
    preamble.subarray(MARKER_OFFSET),
    vector(rawManifest, 4),
  ]);
}

/** Everything before the MAC. Refuses to make what a default reader would refuse. */
export function encodeMacInput(header: HeaderFields): Bytes {
  const fields = concat([
    vector(header.rawManifest, 4),
    header.salt,
    header.commitment,
    vector(header.signature, 2),
    encodeRecipients(header.recipients),
  ]);
  const length = PREAMBLE_LENGTH + fields.length + MAC_LENGTH;
  checkLimit(DEFAULT_LIMITS, 'maxHeaderSize', length);
  return concat([encodePreamble(header.flag, length), fields]);
}

/** Checks the framing and the limits of a whole header. The fields are views of `bytes`. */
export function decodeHeader(bytes: Bytes, rules: Rules): DecodedHeader {
  const { flag } = decodePreamble(bytes, rules);
  const fields = new FieldReader(bytes, PREAMBLE_LENGTH);
  const rawManifest = fields.vector(4);
  const manifest = decodeManifest(rawManifest, rules.limits);
  const salt = fields.bytes(SALT_LENGTH);
  const commitment = fields.bytes(COMMITMENT_LENGTH);
  const signature = fields.vector(2);
  if (signature.length !== signatureLength(manifest.sender)) {
    throw malformed('its signature has the wrong length');
  }
  const recipients = decodeRecipients(fields, rules.limits);
  const macInput = bytes.subarray(0, fields.offset);
  const mac = fields.bytes(MAC_LENGTH);
  fields.end();
  return { flag, manifest, rawManifest, salt, commitment, signature, recipients, macInput, mac };
}
