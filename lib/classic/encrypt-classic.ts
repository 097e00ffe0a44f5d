import { createCipheriv } from 'node:crypto';
import { requireFlag } from '../core/options.js';
import { copyKey } from '../keys/copy.js';
import { requireOptions } from '../util/arguments.js';
import { randomBytes } from '../crypto/backend.js';
import { requireBytes } from '../util/bytes.js';
import { DEFAULT_LIMITS } from '../format/limits.js';
import { decodeMetadata, encodeMetadata } from '../format/metadata.js';
import { invalidKey } from '../keys/key.js';
import { rsaBits } from '../keys/rsa-numbers.js';
import type { KeyInput, Metadata } from '../types.js';
import {
  DEFAULT_CLASSIC_FLAG,
  encodeClassicHeader,
  encodeSecrets,
  OAEP_SHA1,
  SECRET_LENGTHS,
} from './layout.js';
import { readRsaKey } from './rsa-key.js';

const MIN_BITS = 4096;
const OAEP_OVERHEAD = 42;

/** The options of {@link encryptClassic}. */
export interface ClassicEncryptOptions {
  /** An RSA key of at least 4096 bits. */
  to: KeyInput;
  /** Default `THEME`. */
  flag?: string | undefined;
  /** More fields for the wrapped JSON, such as `version`. They must fit in the RSA block. */
  privateMetadata?: object | undefined;
}

/**
 * Writes the classic layout, for receivers that cannot read packages yet.
 *
 * @param plaintext - All of the content.
 * @param options - The recipient, the flag and further fields.
 * @returns The whole file.
 * @throws `INVALID_KEY`; a RangeError if `privateMetadata` does not fit.
 * @example
 * const file = await encryptClassic(zip, { to: publicKey, privateMetadata: { version: '1.1' } });
 */
export async function encryptClassic(
  plaintext: Uint8Array | ArrayBuffer,
  options: ClassicEncryptOptions,
): Promise<Buffer> {
  requireOptions(options);
  const input = requireBytes(plaintext, 'The plaintext').slice();
  const flag = requireFlag(options.flag ?? DEFAULT_CLASSIC_FLAG);
  const json = encodeMetadata(options.privateMetadata, 'privateMetadata');
  const metadata = decodeMetadata(json, DEFAULT_LIMITS);
  if (Object.keys(SECRET_LENGTHS).some((name) => Object.hasOwn(metadata, name))) {
    throw new TypeError('"privateMetadata" cannot have a key, iv or tag: the layout uses those.');
  }
  const recipient = await readRsaKey(copyKey(options.to, 'to'), 'to');
  checkRoom(rsaBits(recipient.publicJwk), metadata);

  const key = randomBytes(SECRET_LENGTHS.key);
  const iv = randomBytes(SECRET_LENGTHS.iv);
  const cipher = createCipheriv('aes-256-gcm', key, iv);
  const body = [cipher.update(input), cipher.final()];
  const secrets = encodeSecrets({ key, iv, tag: cipher.getAuthTag() }, metadata);
  const publicKey = await recipient.publicKey(OAEP_SHA1, ['encrypt']);
  const wrapped = new Uint8Array(await crypto.subtle.encrypt(OAEP_SHA1, publicKey, secrets));
  return Buffer.concat([encodeClassicHeader(flag, wrapped), ...body]);
}

/** Judges by the longest JSON that random secrets can give, so that it never fails by chance. */
function checkRoom(bits: number, metadata: Metadata): void {
  if (bits < MIN_BITS) {
    throw invalidKey(
      `The classic layout wraps about 345 bytes of JSON, so "to" needs an RSA key of ${MIN_BITS} ` +
        `bits; this one has ${bits}. Make one with "openssl genrsa ${MIN_BITS}".`,
    );
  }
  const longest = (name: keyof typeof SECRET_LENGTHS) =>
    new Uint8Array(SECRET_LENGTHS[name]).fill(255);
  const json = encodeSecrets(
    { key: longest('key'), iv: longest('iv'), tag: longest('tag') },
    metadata,
  );
  const excess = json.length - (Math.ceil(bits / 8) - OAEP_OVERHEAD);
  if (excess > 0) {
    throw new RangeError(`"privateMetadata" is ${excess} bytes too long for a ${bits}-bit key.`);
  }
}
