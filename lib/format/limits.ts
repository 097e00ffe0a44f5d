import { fault } from '../errors.js';
import type { Limits } from '../types.js';

export type AllLimits = Readonly<Record<keyof Limits, number>>;

export const DEFAULT_LIMITS: AllLimits = {
  maxHeaderSize: 256 * 1024,
  maxRecipients: 64,
  maxMetadataDepth: 32,
  maxScryptLogN: 18,
  maxSize: Infinity,
};

const SUBJECTS: Record<keyof Limits, string> = {
  maxHeaderSize: "The header's length in bytes",
  maxRecipients: 'The number of recipients',
  maxMetadataDepth: "The metadata's depth",
  maxScryptLogN: "The passphrase's scrypt cost",
  maxSize: "The content's size in bytes",
};

export function checkLimit(limits: AllLimits, name: keyof Limits, value: number): void {
  if (value > limits[name]) {
    throw fault(
      'LIMIT_EXCEEDED',
      `${SUBJECTS[name]} is ${value}, over the limit of ${limits[name]} (limits.${name}).`,
    );
  }
}
