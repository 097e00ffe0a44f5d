import { fault } from '../errors.js';
import { concat, requireBytes, viewOf, type Bytes } from '../format/bytes.js';
import { isRecord } from '../format/metadata.js';
import { decodePreamble, endedInHeader, PREAMBLE_LENGTH } from '../format/preamble.js';
import type { RandomAccessSource } from '../types.js';
import type { HeaderReader } from './header-reader.js';
import { requireInteger, type Secret } from './options.js';

/** Takes bytes, a Blob or a source of the user's own. */
export function toSource(input: unknown): RandomAccessSource {
  const bytes = viewOf(input);
  if (bytes) return { size: bytes.length, read: (at, length) => bytes.subarray(at, at + length) };
  if (!isRecord(input) || typeof (input.read ?? input.arrayBuffer) !== 'function') {
    throw new TypeError('The source must be bytes, a Blob, { size, read }, or in Node a path.');
  }
  const size = requireInteger(input.size, 'source.size');
  if (input.read) return input as unknown as RandomAccessSource;
  const blob = input as unknown as Blob;
  return {
    size,
    read: async (at, length) => new Uint8Array(await blob.slice(at, at + length).arrayBuffer()),
  };
}

/** A private copy of a range, so that what was verified cannot change before it is used. */
export async function readRange(
  source: RandomAccessSource,
  offset: number,
  length: number,
): Promise<Bytes> {
  if (length === 0) return new Uint8Array(0);
  const bytes = requireBytes(await source.read(offset, length), 'The result of read()');
  if (bytes.length === length) return bytes.slice();
  throw fault(
    bytes.length < length ? 'TRUNCATED' : 'SIZE_MISMATCH',
    `The source gave ${bytes.length} bytes at offset ${offset}, not ${length}. ` +
      'Check that it honours ranges and has not changed.',
  );
}

/** Reads a source's header and not one byte more. */
export async function readHeaderBytes(
  { rules }: HeaderReader,
  source: RandomAccessSource,
): Promise<Bytes> {
  const preamble = await readRange(source, 0, Math.min(PREAMBLE_LENGTH, source.size));
  if (preamble.length < PREAMBLE_LENGTH) throw endedInHeader(preamble, rules);
  const { headerLength } = decodePreamble(preamble, rules);
  const available = Math.min(headerLength, source.size) - PREAMBLE_LENGTH;
  const header = concat([preamble, await readRange(source, PREAMBLE_LENGTH, available)]);
  if (header.length < headerLength) throw endedInHeader(header, rules);
  return header;
}

/** For `readHeader`, where a key is optional. */
export function keyUse(options: Secret | undefined): 'key' | 'no key' {
  return (options?.key ?? options?.passphrase) === undefined ? 'no key' : 'key';
}
