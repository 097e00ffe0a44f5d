import { fault, type SealpackError } from '../errors.js';
import { latin1, type Bytes } from '../util/bytes.js';
import { malformed } from './fields.js';
import { checkLimit, type AllLimits } from './limits.js';
import { notAPackage } from './sniff.js';

export const FORMAT_VERSION = 1;
export const DEFAULT_FLAG = 'SEALPACK';
export const FLAG_PATTERN = /^[!-~]{1,8}$/;
export const FLAG_LENGTH = 8;
export const MARKER_OFFSET = 16;
export const PREAMBLE_LENGTH = 24;

const FORMAT_NAME = '\x89sealpk';

/** What a reader asks of a header before it spends any key work on it. */
export interface Rules {
  readonly flags: readonly string[] | undefined;
  readonly limits: AllLimits;
}

export function encodePreamble(flag: string, headerLength: number): Bytes {
  const extraLength = (headerLength - MARKER_OFFSET).toString(16).padStart(8, '0');
  const text = flag.padEnd(FLAG_LENGTH, '\0') + extraLength + FORMAT_NAME;
  return Uint8Array.from([...Array.from(text, (char) => char.charCodeAt(0)), FORMAT_VERSION]);
}

/** Whether a file's start, one character to a byte, has the marker of any version. */
export function isPackage(text: string): boolean {
  return text.startsWith(FORMAT_NAME, MARKER_OFFSET);
}

/** Judges a package by its first 24 bytes. */
export function decodePreamble(bytes: Bytes, rules: Rules): { flag: string; headerLength: number } {
  const text = latin1(bytes.subarray(0, PREAMBLE_LENGTH));
  if (!isPackage(text)) throw notAPackage(text, rules.flags);

  const version = text.charCodeAt(PREAMBLE_LENGTH - 1);
  if (version !== FORMAT_VERSION) {
    throw fault(
      'UNSUPPORTED_VERSION',
      `This package has format version ${version}; this release reads version 1. Update sealpack.`,
    );
  }

  const flag = text.slice(0, FLAG_LENGTH).replace(/\0+$/, '');
  if (!FLAG_PATTERN.test(flag)) throw malformed('its flag is not printable');
  const digits = text.slice(FLAG_LENGTH, MARKER_OFFSET);
  const headerLength = MARKER_OFFSET + parseInt(digits, 16);
  if (!/^[\da-f]{8}$/.test(digits) || headerLength < PREAMBLE_LENGTH) {
    throw malformed('its length is not valid');
  }

  if (rules.flags && !rules.flags.includes(flag)) {
    const wanted = rules.flags.join(' or ');
    throw fault('WRONG_FLAG', `This is a ${flag} package, not a ${wanted} package.`);
  }
  checkLimit(rules.limits, 'maxHeaderSize', headerLength);
  return { flag, headerLength };
}

/** The error for input that ends after `bytes`, before its header does. */
export function endedInHeader(bytes: Bytes, rules: Rules): SealpackError {
  const text = latin1(bytes.subarray(0, PREAMBLE_LENGTH));
  return startsLikePackage(text, rules.flags ?? [DEFAULT_FLAG])
    ? fault(
        'TRUNCATED',
        `The package ends inside its header, at byte ${bytes.length}. Get a new copy.`,
      )
    : notAPackage(text, rules.flags);
}

function startsLikePackage(text: string, flags: readonly string[]): boolean {
  const flag = text.slice(0, FLAG_LENGTH);
  const digits = text.slice(FLAG_LENGTH, MARKER_OFFSET);
  // Any short word could be a flag, so it takes a known one, padding or a length to tell.
  const isTelling =
    flags.some((known) => known.startsWith(flag)) || flag.endsWith('\0') || digits.startsWith('0');
  return (
    isTelling &&
    /^[!-~]+\0*$/.test(flag) &&
    /^[\da-f]*$/.test(digits) &&
    FORMAT_NAME.startsWith(text.slice(MARKER_OFFSET, PREAMBLE_LENGTH - 1))
  );
}
