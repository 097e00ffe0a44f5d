// Reading byte ranges from what users pass as a source.
import { fault } from '../errors.js';
import { DEFAULT_LIMITS } from '../format/limits.js';
import type { Limits, RandomAccessSource } from '../types.js';
import { isRecord, requireInteger } from '../util/arguments.js';
import { ByteReader } from '../util/byte-reader.js';
import { requireBytes, viewOf, type Bytes } from '../util/bytes.js';

/** @throws TypeError unless `input` is bytes, a Blob or a source of the user's own. */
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

/**
 * A private copy of a range, so that what was verified cannot change before it is used.
 *
 * @throws `TRUNCATED` or `SIZE_MISMATCH` if the source gives another length.
 */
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

/** Reads a source from its start. For a header, it fetches not one byte more than that. */
export function readFromStart(source: RandomAccessSource): ByteReader {
  let offset = 0;
  return new ByteReader(async (wanted = 1024 * 1024) => {
    const bytes = await readRange(source, offset, Math.min(wanted, source.size - offset));
    offset += bytes.length;
    return bytes.length > 0 ? bytes : undefined;
  });
}

/**
 * For reading a header alone. Bytes may be just a package's start, and are copied now, as far as a
 * header can reach in them. Any other source has its length checked too.
 */
export function headerInput(input: unknown, limits: Limits | undefined) {
  const reach = Math.max(limits?.maxHeaderSize ?? 0, DEFAULT_LIMITS.maxHeaderSize);
  const start = viewOf(input)?.slice(0, reach);
  const source = toSource(start ?? input);
  return { reader: readFromStart(source), packageLength: start ? undefined : source.size };
}
