// yauzl parses the ZIP's records. This gives it the package to read, and tells its errors apart.
import { Entry, fromRandomAccessReaderPromise, RandomAccessReader } from 'yauzl';
import { fault } from '../../errors.js';
import type { Content } from '../content.js';
import { badEntry } from '../names.js';

/** Names, sizes and the end of reading are ours to deal with. */
const YAUZL_OPTIONS = { autoClose: false, decodeStrings: false, validateEntrySizes: false };
/** What records start with. Sections 4.3.12 to 4.3.14 of PKWARE's APPNOTE.TXT. */
const [DIRECTORY_RECORD, DIGITAL_SIGNATURE, ZIP64_END] = ['PK\x01\x02', 'PK\x05\x05', 'PK\x06\x06'];
/** The last record without its comment, and the two that ZIP64 puts before it. */
const [END_LENGTH, ZIP64_END_LENGTH] = [22, 76];

/** Carries an error of the package, or of its source, through yauzl. */
class ReadFailure extends Error {}

class ContentReader extends RandomAccessReader {
  /** yauzl asks for a header within the call that wants it, so this may differ from call to call. */
  content: Content;

  constructor(content: Content) {
    super();
    this.content = content;
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    callback: (error: Error | null) => void,
  ): void {
    if (position + length > this.content.size) {
      callback(new Error('a record lies beyond the end'));
      return;
    }
    this.content.read(position, length).then(
      (bytes) => {
        buffer.set(bytes, offset);
        callback(null);
      },
      (cause: unknown) => callback(new ReadFailure('', { cause })),
    );
  }
}

/** The ZIP's directory, of which only the last record has been read so far. */
export interface ParsedDirectory {
  /** Where it starts, which is where the entries' data must end. */
  readonly offset: number;
  readonly count: number;
  readonly records: AsyncIterable<Entry>;
  /** Reads the header of the entry at `offset`, and gives the offset of its data. */
  readonly findData: (from: Content, name: string, offset: number) => Promise<number>;
}

/** @throws `BAD_ARCHIVE` for what is no ZIP, and the errors of `content` as they are. */
export async function parseDirectory(content: Content): Promise<ParsedDirectory> {
  const reader = new ContentReader(content);
  const zip = await fromRandomAccessReaderPromise(reader, content.size, YAUZL_OPTIONS).catch(
    (error: unknown) => {
      throw notAZip(error, 'is not a ZIP archive, or not a whole one');
    },
  );
  // yauzl's types take this offset for a boolean.
  const cursor = () => Number(zip.readEntryCursor);

  async function* records(): AsyncGenerator<Entry> {
    try {
      yield* zip.eachEntry();
    } catch (error) {
      const reason = error instanceof Error ? `: ${error.message}` : '';
      throw notAZip(
        error,
        `is a ZIP whose entry number ${zip.entriesRead + 1} cannot be read${reason}`,
      );
    }
    await checkEnd();
  }

  /** yauzl believes the last record's count and offset. Wrong ones would lose files without a word. */
  async function checkEnd(): Promise<void> {
    const gap = content.size - zip.comment.length - END_LENGTH - cursor();
    if (gap === 0) return;
    const next = gap > 0 ? (await content.read(cursor(), 4)).toString('latin1') : undefined;
    if (next === DIGITAL_SIGNATURE || (next === ZIP64_END && gap === ZIP64_END_LENGTH)) return;
    throw fault(
      'BAD_ARCHIVE',
      // Old makers let the count wrap at 65,536.
      next === DIRECTORY_RECORD
        ? `The ZIP holds more than the ${zip.entryCount} entries it counts.`
        : "The package's content is not one whole ZIP: its last record does not follow its directory.",
    );
  }

  async function findData(from: Content, name: string, offset: number): Promise<number> {
    // yauzl's own entries are not kept: each holds several buffers.
    const entry = Object.assign(new Entry(), {
      relativeOffsetOfLocalHeader: offset,
      compressedSize: 0,
    });
    reader.content = from;
    try {
      return (await zip.readLocalFileHeaderPromise(entry, { minimal: true })).fileDataStart;
    } catch (error) {
      if (error instanceof ReadFailure) throw error.cause;
      throw badEntry(name, 'has a broken header.', error);
    }
  }

  return { offset: cursor(), count: zip.entryCount, records: records(), findData };
}

function notAZip(error: unknown, problem: string): unknown {
  if (error instanceof ReadFailure) return error.cause;
  return fault('BAD_ARCHIVE', `The package's content ${problem}.`, { cause: error });
}
