import { concat, uint, type Bytes } from '../util/bytes.js';
import { FieldReader, malformed, vector } from './fields.js';
import { checkLimit, type AllLimits } from './limits.js';
import { MAX_SIZE, TAG_LENGTH } from './lengths.js';
import { decodeSender, encodeSender, type Sender } from './sender.js';

/** What is fixed when a package is made. */
export interface Manifest {
  readonly size: number | undefined;
  readonly metadata: Bytes;
  /** Encrypted. */
  readonly privateMetadata: Bytes;
  readonly sender: Sender | undefined;
}

export function encodeManifest({ size, metadata, privateMetadata, sender }: Manifest): Bytes {
  return concat([
    ...(size === undefined ? [uint(0, 1)] : [uint(1, 1), uint(size, 8)]),
    vector(metadata, 4),
    vector(privateMetadata, 4),
    encodeSender(sender),
  ]);
}

export function decodeManifest(bytes: Bytes, limits: AllLimits): Manifest {
  const fields = new FieldReader(bytes);
  const hasSize = fields.uint(1);
  const size = hasSize === 1 ? fields.uint(8) : undefined;
  if (hasSize > 1 || (size ?? 0) > MAX_SIZE) throw malformed('its size is not valid');
  checkLimit(limits, 'maxSize', size ?? 0);

  const metadata = fields.vector(4);
  const privateMetadata = fields.vector(4);
  if (privateMetadata.length > 0 && privateMetadata.length < '{}'.length + TAG_LENGTH) {
    throw malformed('its private metadata is too short');
  }
  const sender = decodeSender(fields);
  fields.end();
  return { size, metadata, privateMetadata, sender };
}
