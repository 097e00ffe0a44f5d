// A package's plaintext at any offset. Only the units that a read touches are fetched and verified.
import type { ByteRange, DecryptedHeader, RandomAccessSource } from '../types.js';
import { requireInteger } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { disposable, type Disposes } from '../util/disposable.js';
import type { RunResult } from './body.js';
import type { Operation } from './operation.js';
import { readFromStart, readRange } from './ranges.js';

/** The most plaintext fetched at once. Large, because one read may be one network request. */
const FETCH_SIZE = 2 * 1024 * 1024;
/** Units that were read in part are kept, since small reads tend to follow one another. */
const CACHED_UNITS = 4;

/** A package that is open for verified reads at any offset. */
export interface RandomAccess<Data, Stream, M> extends Disposes {
  readonly header: DecryptedHeader<M>;
  /** The plaintext's length, proved by the package's last chunk or segment. */
  readonly size: number;
  /**
   * @returns The plaintext from `offset`; fewer than `length` bytes only at its end.
   * @throws `BODY_TAMPERED`, or `TRUNCATED` or `SIZE_MISMATCH` if the source has changed.
   */
  read(offset: number, length: number): Promise<Data>;
  /** A stream of the plaintext, or of a range of it. It fails as `read` does. */
  createReadStream(range?: ByteRange): Stream;
  /** Closes the file, if the source was a path. Later reads fail. `await using` calls it. */
  close(): Promise<void>;
}

/** What `openPackage` takes besides the reading options. */
export interface OpeningOptions {
  /** Stops the opening. It has no effect on later reads. */
  signal?: AbortSignal | undefined;
}

/** What differs between Node and the web. */
export interface RandomAccessShell<Data, Stream> {
  toData(bytes: Bytes): Data;
  toStream(pieces: AsyncGenerator<Bytes>): Stream;
  close?(): Promise<void> | undefined;
}

/** @internal Verifies a source's header and its last unit, and gives access to what lies between. */
export async function openRandomAccess<Data, Stream, M>(
  decryption: Operation<DecryptedHeader<M>>,
  source: RandomAccessSource,
  shell: RandomAccessShell<Data, Stream>,
  signal?: AbortSignal,
): Promise<RandomAccess<Data, Stream, M>> {
  signal?.throwIfAborted();
  const packageLength = source.size;
  const opening = decryption(readFromStart(source), { packageLength, signal });
  const { header, body } = await abortable(opening, signal);
  const size = body.checkLength(packageLength - body.inputStart);
  const { plainUnit, sealedUnit } = body.layout;
  const lastUnit = Math.floor(size / plainUnit);
  // In the order of their last use.
  const cache = new Map<number, Bytes>();
  const underWay = new Map<number, Promise<RunResult>>();
  let isClosed = false;

  function remember(unit: number, plaintext: Bytes): void {
    cache.delete(unit);
    cache.set(unit, plaintext);
    for (const oldest of cache.keys()) if (cache.size > CACHED_UNITS) cache.delete(oldest);
  }

  async function fetchUnits(firstUnit: number, count: number) {
    const start = body.inputStart + firstUnit * sealedUnit;
    const length = Math.min(count * sealedUnit, packageLength - start);
    const input = await readRange(source, start, length);
    return body.process({ firstUnit, last: firstUnit + count > lastUnit, input });
  }

  /** Small reads that come at once share a fetch. Each takes a copy of its part. */
  function fetchShared(unit: number): Promise<RunResult> {
    const result = underWay.get(unit) ?? fetchUnits(unit, 1).finally(() => underWay.delete(unit));
    underWay.set(unit, result);
    return result;
  }

  function requireOpen(): void {
    if (isClosed) throw new TypeError('The package is closed.');
  }

  async function* between(start: number, stop: number): AsyncGenerator<Bytes> {
    requireOpen();
    for (let offset = start; offset < stop;) {
      requireOpen();
      const firstUnit = Math.floor(offset / plainUnit);
      const base = firstUnit * plainUnit;
      const cached = cache.get(firstUnit);
      const end = Math.min(stop, base + (cached ? plainUnit : FETCH_SIZE));
      const count = Math.ceil((end - base) / plainUnit);
      const isSmall = count === 1 && end - offset < Math.min(plainUnit, size - base);
      const { data, error } = cached
        ? { data: cached, error: undefined }
        : await (isSmall ? fetchShared(firstUnit) : fetchUnits(firstUnit, count));

      const wanted = data.subarray(offset - base, end - base);
      const isPart = cached !== undefined || wanted.length < data.length;
      if (isPart && !error) {
        remember(firstUnit + count - 1, count === 1 ? data : copy(data, (count - 1) * plainUnit));
      }
      // A copy of a part: a view would also hand out plaintext from outside the range.
      if (wanted.length > 0) yield isPart ? copy(wanted) : wanted;
      if (error) throw error;
      offset = end;
    }
  }

  // Only the last unit proves that the package ends where the source does.
  const last = await abortable(fetchUnits(lastUnit, 1), signal);
  if (last.error) throw last.error;
  remember(lastUnit, last.data);

  return disposable<Omit<RandomAccess<Data, Stream, M>, keyof Disposes>>({
    header,
    size,

    async read(offset, length) {
      const stop = Math.min(
        requireInteger(offset, 'offset') + requireInteger(length, 'length'),
        size,
      );
      const bytes = new Uint8Array(Math.max(0, stop - offset));
      let filled = 0;
      for await (const piece of between(offset, stop)) {
        bytes.set(piece, filled);
        filled += piece.length;
      }
      return shell.toData(bytes);
    },

    createReadStream({ start = 0, end = Infinity } = {}) {
      requireInteger(start, 'start');
      if (end !== Infinity && requireInteger(end, 'end') < start) {
        throw new RangeError('"end" must not be less than "start".');
      }
      return shell.toStream(between(start, Math.min(end + 1, size)));
    },

    async close() {
      isClosed = true;
      cache.clear();
      await shell.close?.();
    },
  });
}

/** Not `slice`, which in a Buffer gives a view. */
function copy(bytes: Bytes, start = 0): Bytes {
  return new Uint8Array(bytes.subarray(start));
}
