// The bytes of stdin and stdout. Node's own streams for them lose data: they ignore a short write to
// a file, and stand in with a dummy for a kind of descriptor that they do not know, such as a disk.
import { read, write } from 'node:fs';
import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { promisify } from 'node:util';
import { READ_SIZE } from '../../node/fs/input.js';
import { deferred } from '../../util/async.js';
import { ByteReader } from '../../util/byte-reader.js';
import type { Bytes } from '../../util/bytes.js';

export const [STDIN, STDOUT] = [0, 1];

/** How many reads of a pipe may wait for their turn. */
const READS_AHEAD = 8;
/** What a pipe holds, unless its maker has enlarged it. */
const PIPE_SIZE = 64 * 1024;

/** One way to read stdin. What `next` gives holds until its next call. */
interface Reading {
  next(): Promise<Bytes | undefined>;
  stop?(): void;
}

/** Leaves stdin untouched until the first read. */
export function readStdin(): { reader: ByteReader; stop: () => void } {
  let reading: Reading | undefined;
  const start = () => (isatty(STDIN) ? readTerminal() : (readPipe() ?? readDescriptor()));
  return {
    reader: new ByteReader(() => (reading ??= start()).next()),
    stop: () => reading?.stop?.(),
  };
}

function readTerminal(): Reading {
  const reader = ByteReader.from(process.stdin);
  return { next: async () => reader.next(), stop: () => process.stdin.destroy() };
}

function readDescriptor(): Reading {
  const memory = new Uint8Array(READ_SIZE);
  return {
    async next() {
      const { bytesRead } = await promisify(read)(STDIN, memory, 0, memory.length, null);
      return bytesRead === 0 ? undefined : memory.subarray(0, bytesRead);
    },
  };
}

/**
 * Reads a pipe or a connection on the event loop, or gives undefined if stdin is neither. A read in
 * the thread pool costs more, and could not be stopped while the writer is silent.
 */
function readPipe(): Reading | undefined {
  const waiting: Bytes[] = [];
  const spare: Bytes[] = [];
  let lent: Bytes | undefined;
  let arrival = deferred<undefined>();

  const onread = {
    buffer: () => spare.pop() ?? new Uint8Array(PIPE_SIZE),
    callback(length: number, memory: Bytes) {
      waiting.push(memory.subarray(0, length));
      arrival.resolve(undefined);
      return waiting.length < READS_AHEAD;
    },
  };

  let socket: Socket;
  try {
    const options = { fd: STDIN, readable: true, writable: false, onread };
    socket = new Socket(options);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_INVALID_FD_TYPE') return undefined;
    throw error;
  }
  socket.on('error', () => arrival.resolve(undefined)).on('end', () => arrival.resolve(undefined));

  return {
    async next() {
      if (lent) spare.push(new Uint8Array(lent.buffer));
      while (waiting.length === 0 && !socket.readableEnded) {
        if (socket.errored) throw socket.errored;
        arrival = deferred();
        socket.resume();
        await arrival.promise;
      }
      return (lent = waiting.shift());
    },
    stop: () => socket.destroy(),
  };
}

/** Resolves once the system has taken every byte. Make one call at a time. */
export async function writeStdout(data: Bytes | string): Promise<void> {
  let rest = typeof data === 'string' ? Buffer.from(data) : data;
  // The console of Windows needs Node to convert the text.
  if (process.platform === 'win32' && isatty(STDOUT)) return writeStream(rest);
  while (rest.length > 0) {
    try {
      rest = rest.subarray((await promisify(write)(STDOUT, rest)).bytesWritten);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      // The descriptor is full and non-blocking. Node can wait for a pipe or a connection.
      if (process.stdout instanceof Socket) return writeStream(rest);
      await sleep(1);
    }
  }
}

function writeStream(bytes: Bytes): Promise<void> {
  const { stdout } = process;
  // The callback reports the error; without a listener it would also be thrown.
  if (stdout.listenerCount('error') === 0) stdout.on('error', () => undefined);
  return new Promise((resolve, reject) => {
    stdout.write(bytes, (error) => {
      if (error) reject(error);
      else resolve();
    });
  });
}
