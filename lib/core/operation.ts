// What the core gives to a shell. It does no I/O: the shell brings the input and takes the output.
import { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import type { Body, Piece } from './body.js';
import { streamBody } from './stream-body.js';

/** What a shell may know before it has read anything. */
export interface Hints {
  /** To encrypt: the size to declare, unless the options give one. */
  readonly size?: number | undefined;
  /** To read: the package's length, which is then checked with the header. */
  readonly packageLength?: number | undefined;
  /** To read: `packageLength` may also be the length of the header. */
  readonly mayBeHeaderAlone?: boolean | undefined;
  /** Passed on to the application's callbacks and keys. To stop waiting is the shell's job. */
  readonly signal?: AbortSignal | undefined;
  /** To read: passed on to the application's callbacks. */
  readonly context?: unknown;
}

/** An operation whose header has been made or accepted. The output is `headerBytes`, then `pieces`. */
export interface Started<H> {
  readonly header: H;
  /** Empty where the output is plaintext. */
  readonly headerBytes: Bytes;
  /** Reads the input only as it is iterated, a bounded run at a time, which keeps memory flat. */
  readonly pieces: AsyncIterable<Piece>;
}

/** The same for format version 1. A shell that can read at any offset may use `body` instead. */
export interface StartedPackage<H> extends Started<H> {
  readonly body: Body;
}

/**
 * Encrypts, decrypts, verifies or rekeys one input for each call, and resolves once the header is
 * dealt with. Keys are read in the first call and kept, so a server makes its operation once.
 */
export type Operation<H, S = StartedPackage<H>> = (input: ByteReader, hints?: Hints) => Promise<S>;

/** The outcome of an operation's header, with the rest of `input` as its body. */
export function started<H>(
  header: H,
  headerBytes: Bytes,
  body: Body,
  input: ByteReader,
): StartedPackage<H> {
  return { header, headerBytes, body, pieces: streamBody(body, input) };
}

/** All of an operation's output, with no empty piece. */
export async function* outputOf({ headerBytes, pieces }: Started<unknown>): AsyncGenerator<Bytes> {
  if (headerBytes.length > 0) yield headerBytes;
  for await (const { data } of pieces) if (data.length > 0) yield data;
}

/** Runs an operation on a copy of `bytes`, so that their owner may reuse them at once. */
export async function runInMemory<H>(
  operation: Operation<H>,
  bytes: Bytes,
): Promise<{ header: H; data: Bytes }> {
  const input = new Uint8Array(bytes);
  const run = await operation(ByteReader.from([input]), { size: input.length });
  const { header, headerBytes, body } = run;
  const data = new Uint8Array(
    headerBytes.length + body.outputLength(input.length - body.inputStart),
  );
  let filled = 0;
  for await (const piece of outputOf(run)) {
    data.set(piece, filled);
    filled += piece.length;
  }
  return { header, data };
}
