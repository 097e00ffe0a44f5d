// Deflate64, which Windows Explorer uses for large files and Node's zlib lacks. zip.js has it, but
// only for the entries of a ZIP, so it is shown a ZIP that has just this entry.
import type { Reader } from '@zip.js/zip.js/index-native.min.js';
import { joined } from '../joined.js';
import { badEntry } from '../names.js';
import { pauses } from '../pauses.js';
import { DEFLATE64, directoryEnd, directoryRecord, entryHeader } from '../records.js';
import type { ZipEntry } from './entry.js';

const SETTINGS = {
  // zip.js inflates this many bytes in one step, and Deflate64 can make 29,000 of each.
  chunkSize: 1024,
  useWebWorkers: false,
  // With a limit, an entry would wait for others, whose takers may be slow.
  maxWorkers: Number.MAX_SAFE_INTEGER,
};

/** @throws `BAD_ARCHIVE`, or an error of `packed`. */
export async function* inflate64(
  packed: AsyncIterator<Buffer>,
  entry: ZipEntry,
): AsyncGenerator<Buffer> {
  // This build fetches nothing, and shares no settings with the package's main entry point.
  const zipJs = await import('@zip.js/zip.js/index-native.min.js');
  zipJs.configure(SETTINGS);

  let failure: { error: unknown } | undefined;
  const data = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const next = await packed.next().catch((error: unknown) => {
        failure = { error };
        throw error;
      });
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
  });
  async function inflateTo(output: WritableStream): Promise<void> {
    const reader = Object.assign(new zipJs.Reader(undefined), zipAround(entry, data));
    const [only] = await new zipJs.ZipReader(reader).getEntries();
    if (only?.directory !== false) throw new Error('zip.js has not found the entry.');
    await only.getData(output);
  }

  try {
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
    const inflating = inflateTo(writable);
    // zip.js ends the output itself, unless it fails before it has begun.
    inflating.catch((error: unknown) => writable.abort(error)).catch(() => undefined);
    const pause = pauses(undefined);
    for await (const piece of joined(readable)) {
      yield piece;
      await pause();
    }
    await inflating;
  } catch (error) {
    throw failure
      ? failure.error
      : badEntry(entry.path, 'is damaged: it cannot be inflated.', error);
  }
}

/** Its records can be read at any offset. Its data comes only as a stream, and elsewhere is zeros. */
function zipAround(
  { size, compressedSize, checksum }: ZipEntry,
  data: ReadableStream<Uint8Array>,
): Pick<Reader<undefined>, 'size' | 'readUint8Array' | 'createReadable'> {
  const entry = { name: 'entry', mode: 0, modified: 0, size };
  const packing = { method: DEFLATE64, hasDescriptor: false, checksum, compressedSize } as const;
  const header = entryHeader(entry, packing);
  const dataEnd = header.length + compressedSize;
  const record = directoryRecord(entry, packing, 0);
  const ending = Buffer.concat([record, directoryEnd(1, dataEnd, record.length)]);
  const zipSize = dataEnd + ending.length;
  return {
    size: zipSize,
    readUint8Array(offset, length) {
      const bytes = new Uint8Array(Math.min(length, zipSize - offset));
      header.subarray(offset).copy(bytes);
      ending.subarray(Math.max(0, offset - dataEnd)).copy(bytes, Math.max(0, dataEnd - offset));
      return bytes;
    },
    createReadable: () => data,
  };
}
