import { ByteBuffer } from '../format/byte-buffer.js';
import { EMPTY, type Bytes } from '../format/bytes.js';
import { decodePreamble, endedInHeader, PREAMBLE_LENGTH } from '../format/preamble.js';
import { BodyFeed } from './body-feed.js';
import { Body } from './body.js';
import type { HeaderReader } from './header-reader.js';
import type { Machine, Opening, Output } from './machine.js';

/** Package in, plaintext out. Pass the package's length where it is known in advance. */
export function openMachine(reader: HeaderReader, packageLength?: number): Machine {
  return readingMachine(reader, async (bytes) => {
    const accepted = await reader.accept(bytes, packageLength);
    const body = await Body.toRead(reader, accepted, 'open');
    return { header: accepted.header, body, data: EMPTY };
  });
}

/** Package in, the same package out, checked as far as it can be without a key. */
export function passMachine(reader: HeaderReader, packageLength?: number): Machine {
  return readingMachine(reader, async (bytes) => {
    const accepted = await reader.accept(bytes, packageLength);
    const body = await Body.toRead(reader, accepted, 'pass');
    return { header: accepted.header, body, data: bytes };
  });
}

/** Gathers a header, hands it to `begin`, and feeds what follows to the body that this returns. */
export function readingMachine(
  reader: HeaderReader,
  begin: (header: Bytes) => Promise<Opening>,
  prepare: () => Promise<unknown> = reader.loadKeys,
): Machine {
  const header = new ByteBuffer();
  let headerLength: number | undefined;
  let feed: BodyFeed | undefined;

  async function* writeHeader(bytes: Bytes): AsyncGenerator<Output> {
    let rest = header.fill(bytes, PREAMBLE_LENGTH);
    if (header.length < PREAMBLE_LENGTH) return;
    headerLength ??= decodePreamble(header.bytes, reader.rules).headerLength;
    rest = header.fill(rest, headerLength);
    if (header.length < headerLength) return;

    const opening = await begin(header.bytes);
    feed = new BodyFeed(opening.body);
    yield opening;
    yield* feed.write(rest);
  }

  return {
    // eslint-disable-next-line require-yield -- a reader has no output until it has had input
    async *start() {
      await prepare();
    },
    write: (bytes, mayHold) => feed?.write(bytes, mayHold) ?? writeHeader(bytes),
    async *end() {
      if (!feed) throw endedInHeader(header.bytes, reader.rules);
      yield* feed.end();
    },
  };
}
