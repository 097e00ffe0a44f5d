import { openInput, type Input } from '../../node/fs/input.js';
import { concat, type Bytes } from '../../util/bytes.js';

const MAX_LENGTH = 1024 * 1024;

/** Reads a key, passphrase or metadata file, which may be a pipe, and stops if it is far too long. */
export async function readSmallFile(path: string): Promise<Bytes> {
  const input = await openInput(path);
  try {
    return await readSmallInput(input, path);
  } finally {
    await input.close();
  }
}

/** The same, for what is open already. */
export async function readSmallInput({ reader }: Input, name: string): Promise<Bytes> {
  let bytes: Bytes = new Uint8Array(0);
  for await (const piece of reader) {
    bytes = concat([bytes, piece]);
    if (bytes.length > MAX_LENGTH) throw new Error(`${name} is too large. Is it the right file?`);
  }
  return bytes;
}

/** UTF-8 or UTF-16, with or without a BOM. A legacy code page cannot be told, so it is refused. */
export async function readTextFile(path: string): Promise<string> {
  const bytes = await readSmallFile(path);
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    // Tools that each add a BOM leave several. A NUL means that the guess was wrong.
    if (!text.includes('\0')) return text.replace(/^\uFEFF+/, '');
  } catch {
    // Reported below.
  }
  throw new Error(`${path} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
}

/** Node reads arguments, variables and the terminal as UTF-8, and turns other bytes into U+FFFD. */
export function isGarbled(text: string): boolean {
  return text.includes('\uFFFD');
}

function encodingOf(bytes: Bytes): string {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // With no BOM, the zero byte of an ASCII character shows UTF-16 and its order.
  const zero = bytes.indexOf(0);
  if (zero === -1) return 'utf-8';
  return zero % 2 === 1 ? 'utf-16le' : 'utf-16be';
}
