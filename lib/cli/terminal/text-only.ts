import { closeSync, constants, openSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { Target } from '../../node/fs/output.js';
import type { Bytes } from '../../util/bytes.js';
import { UsageError } from './report.js';

export function noBinary(options?: ErrorOptions): Error {
  return new UsageError(
    'Binary output is not written to a terminal. Use -o FILE, or a pipe.',
    options,
  );
}

/** A terminal has many names, such as /dev/tty and /dev/stderr, so this asks the device itself. */
export function isTerminalDevice(path: string): boolean {
  const descriptor = openSync(path, constants.O_WRONLY | constants.O_NOCTTY | constants.O_NONBLOCK);
  const isTerminal = isatty(descriptor);
  closeSync(descriptor);
  return isTerminal;
}

/** Lets only plain text through: a plaintext's escape sequences could drive the terminal. */
export function textOnly(target: Target): Target {
  const decoder = new TextDecoder('utf-8', { fatal: true });

  /** With no bytes, checks that the text does not end inside a character. */
  function decode(bytes?: Bytes): string {
    let text: string;
    try {
      text = decoder.decode(bytes, { stream: bytes !== undefined }).replace(/\r(\n|$)/g, '$1');
    } catch (cause) {
      throw noBinary({ cause });
    }
    if (/[^\P{Cc}\t\n]/u.test(text)) throw noBinary();
    return text;
  }

  return {
    ...target,
    async open() {
      const output = await target.open();
      return {
        ...output,
        write: async (bytes) => output.write(Buffer.from(decode(bytes))),
        async commit() {
          decode();
          await output.commit();
        },
      };
    },
  };
}
