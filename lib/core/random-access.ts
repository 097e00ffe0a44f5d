import { concat, type Bytes } from '../format/bytes.js';
import type { ByteRange, DecryptedHeader, RandomAccessSource } from '../types.js';
import { Body } from './body.js';
import type { HeaderReader } from './header-reader.js';
import { requireInteger } from './options.js';
import { readHeaderBytes, readRange } from './source.js';

/** The most plaintext fetched at once. Large, because one read may be one network request. */
const FETCH_SIZE = 2 * 1024 * 1024;

/** Verified reads at any offset of a package's plaintext. */
export interface RandomAccess {
  readonly header: DecryptedHeader;
  readonly size: number;
  read(offset: number, length: number): Promise<Bytes>;
  pieces(range: ByteRange | undefined): AsyncGenerator<Bytes>;
  close(): void;
}

export async function openRandomAccess(
  reader: HeaderReader,
  source: RandomAccessSource,
): Promise<RandomAccess> {
  const packageLength = source.size;
  const accepted = await reader.accept(await readHeaderBytes(reader, source), packageLength);
  const body = await Body.toRead(reader, accepted, 'open');
  const size = body.checkLength(packageLength - body.inputStart);
  const { plainUnit, sealedUnit } = body.layout;
  const lastUnit = Math.floor(size / plainUnit);
  let isClosed = false;

  async function openUnits(firstUnit: number, count: number) {
    const start = body.inputStart + firstUnit * sealedUnit;
    const input = await readRange(
      source,
      start,
      Math.min(count * sealedUnit, packageLength - start),
    );
    return body.process({ firstUnit, last: firstUnit + count > lastUnit, input });
  }

  function requireOpen(): void {
    if (isClosed) throw new TypeError('The package is closed.');
  }

  async function* between(start: number, stop: number): AsyncGenerator<Bytes> {
    requireOpen();
    for (let offset = start; offset < stop;) {
      const firstUnit = Math.floor(offset / plainUnit);
      const base = firstUnit * plainUnit;
      const end = Math.min(stop, base + FETCH_SIZE);
      const { data, error } = await openUnits(firstUnit, Math.ceil((end - base) / plainUnit));
      const wanted = data.subarray(offset - base, end - base);
      // A copy of a part: a view would also hand out plaintext from outside the range.
      if (wanted.length > 0) yield wanted.length < data.length ? new Uint8Array(wanted) : wanted;
      if (error) throw error;
      offset = end;
      if (offset < stop) requireOpen();
    }
  }

  // Only the last unit proves that the package ends where the source does.
  const { error } = await openUnits(lastUnit, 1);
  if (error) throw error;

  return {
    header: accepted.header as DecryptedHeader,
    size,

    async read(offset, length) {
      const stop = requireInteger(offset, 'offset') + requireInteger(length, 'length');
      const parts: Bytes[] = [];
      for await (const part of between(offset, Math.min(stop, size))) parts.push(part);
      return concat(parts);
    },

    pieces({ start = 0, end = Infinity } = {}) {
      requireInteger(start, 'start');
      if (end !== Infinity && requireInteger(end, 'end') < start) {
        throw new RangeError('"end" must not be less than "start".');
      }
      return between(start, Math.min(end + 1, size));
    },

    close() {
      isClosed = true;
    },
  };
}
