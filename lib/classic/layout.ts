// The classic layout's bytes. docs/format.md describes it.
import { fault } from '../errors.js';
import { concat, fromBase64, latin1, utf8, type Bytes } from '../util/bytes.js';
import { malformed } from '../format/fields.js';
import { DEFAULT_LIMITS } from '../format/limits.js';
import { decodeMetadata, deepFreeze } from '../format/metadata.js';
import { isRecord } from '../util/arguments.js';
import { FLAG_LENGTH, isPackage, PREAMBLE_LENGTH } from '../format/preamble.js';
import { MAX_RSA_BITS, MIN_RSA_BITS } from '../format/sender.js';
import { notAPackage } from '../format/sniff.js';
import type { Metadata } from '../types.js';

export const DEFAULT_CLASSIC_FLAG = 'THEME';
export const OAEP_SHA1 = { name: 'RSA-OAEP', hash: 'SHA-1' };
export const SECRET_LENGTHS = { key: 32, iv: 16, tag: 16 };

export type Secrets = Record<keyof typeof SECRET_LENGTHS, Bytes>;

export function encodeClassicHeader(flag: string, wrapped: Bytes): Bytes {
  const length = wrapped.length.toString(16).padStart(8, '0');
  return concat([utf8(flag.padEnd(FLAG_LENGTH, '\0') + length), wrapped]);
}

/** Finds the wrapped key from a file's first 24 bytes. */
export function decodeClassicPreamble(bytes: Bytes, flag: string): { start: number; end: number } {
  const text = latin1(bytes.subarray(0, PREAMBLE_LENGTH));
  if (isPackage(text)) {
    throw fault(
      'NOT_A_PACKAGE',
      'This is a sealpack package, not a classic file. Use DecryptStream, or "sealpack decrypt".',
    );
  }
  const isPadded = /^[\0 ]+$/.test(text.slice(flag.length, FLAG_LENGTH));
  const start = (isPadded ? FLAG_LENGTH : flag.length) + 8;
  const digits = text.slice(start - 8, start);
  if (!text.startsWith(flag) || !/^[\da-f]{8}$/i.test(digits)) {
    const [, other] = /^([!-~]{1,8}?)[\0 ]{0,7}00000[1-4][\da-f]0/i.exec(text) ?? [];
    if (other === undefined || other === flag) throw notAPackage(text, [`classic ${flag}`]);
    throw fault('WRONG_FLAG', `This is a classic ${other} package, not a ${flag} package.`);
  }
  const length = parseInt(digits, 16);
  if (length < MIN_RSA_BITS / 8 || length > MAX_RSA_BITS / 8) {
    throw malformed('its length is not that of an RSA key');
  }
  return { start, end: start + length };
}

export function encodeSecrets(secrets: Secrets, { version, ...rest }: Metadata): Bytes {
  const fields = Object.entries(secrets).map(
    ([name, bytes]) => [name, Buffer.from(bytes)] as const,
  );
  return utf8(JSON.stringify({ version, ...Object.fromEntries(fields), ...rest }));
}

export function decodeSecrets(json: Bytes): Secrets & { privateMetadata: Metadata } {
  const { key, iv, tag, ...rest } = decodeMetadata(json, DEFAULT_LIMITS);
  return {
    key: decodeField('key', key),
    iv: decodeField('iv', iv),
    tag: decodeField('tag', tag),
    privateMetadata: deepFreeze(rest),
  };
}

// The exact length matters most for the tag: GCM would take a short one, which is easy to forge.
function decodeField(name: keyof Secrets, value: unknown): Bytes {
  const length = SECRET_LENGTHS[name];
  const bytes = typeof value === 'string' ? fromText(value, length) : fromBufferJson(value);
  if (bytes?.length !== length) throw malformed(`its ${name} is not ${length} bytes long`);
  return bytes;
}

function fromText(text: string, length: number): Bytes | undefined {
  if (text.length === length * 2) return new Uint8Array(Buffer.from(text, 'hex'));
  try {
    return fromBase64(text);
  } catch {
    return undefined;
  }
}

function fromBufferJson(value: unknown): Bytes | undefined {
  if (!isRecord(value) || value.type !== 'Buffer' || !Array.isArray(value.data)) return undefined;
  const data = value.data as unknown[];
  const isByte = (byte: unknown): byte is number =>
    typeof byte === 'number' && (byte & 255) === byte;
  return data.every(isByte) ? Uint8Array.from(data) : undefined;
}
