import type { Header } from '../../types.js';
import { formatBytes, printable } from './report.js';

/** JSON that is harmless on a terminal. */
export function toJson(value: object): string {
  return toLines(JSON.stringify(value, undefined, 2).split('\n'));
}

export function describeHeader(header: Header & { file?: string }): string {
  const { size, signer, privateMetadata } = header;
  const trust = signer?.trusted ? 'trusted' : 'valid, but not checked against --signed-by';
  const rows = [
    ...(header.file === undefined ? [] : [['File', header.file]]),
    ['Flag', header.flag],
    ['Format version', String(header.formatVersion)],
    ['Id', header.id],
    ['Size', size === undefined ? 'not declared' : `${size} bytes (${formatBytes(size)})`],
    ...header.recipients.map(({ type, keyId }) => ['Recipient', `${type} ${keyId}`.trim()]),
    ['Signer', signer ? `${signer.keyId} (${trust})` : 'none'],
    ['Metadata', JSON.stringify(header.metadata)],
    ...(privateMetadata ? [['Private metadata', JSON.stringify(privateMetadata)]] : []),
    ['Authenticated', header.authenticated ? 'yes' : 'no: anyone could have written this header'],
  ] as [string, string][];
  return toLines(rows.map(([name, value]) => `${name}:`.padEnd(18) + value));
}

export function describeVerified({ signer }: Header): string {
  if (signer?.trusted) return `OK: whole, and signed by ${signer.keyId}.\n`;
  return 'OK: whole. Its sender was not checked; use --signed-by for that.\n';
}

/** Lines that are harmless on a terminal. */
export function toLines(lines: string[]): string {
  return lines.map((line) => `${printable(line)}\n`).join('');
}
