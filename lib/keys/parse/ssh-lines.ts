// OpenSSH public keys in text: a .pub file, authorized_keys, a code host's list, or RFC 4716.
import type { SealpackError } from '../../errors.js';
import type { Bytes } from '../../util/bytes.js';
import { decodeBase64, invalidKey, unsuitableKey } from '../key.js';
import type { FoundKey } from './found-key.js';
import { notAKey } from './not-a-key.js';
import { PEM_BLOCK } from './pem.js';
import { unescape } from './saved-text.js';
import { damagedSshKey, readRevokedSshKey, readSshPublicKey } from './ssh-key.js';

const KEY = /(?:ssh|ecdsa|rsa-sha2)-[\w@.-]{1,60} +(AAAA[^\s"',]*)/g;
const RFC_4716 = /---- BEGIN SSH2 PUBLIC KEY ----(.*?)(---- END SSH2 PUBLIC KEY ----|$)/gs;
const REVOKED = /@revoked/i;
const QUOTED = /(?<!\\)"(\\.|[^"\\])*"/g;
const OPTION_VALUE = RegExp(`=${QUOTED.source}(?=[ ,])`, 'g');

/** A mark where a line or a quotation starts, and so no word of prose. */
const LEADING_MARK = /(^\W*|["']|----)@(revoked|cert-authority)( |$)/i;

/** OpenSSH has no other marks, so this is likely to be a misspelt one. */
const UNKNOWN_MARK = /(^[ "'-]*|----)@(?!revoked|cert-authority)/i;

/** A "#" at the start of any word, or another mark at the start of the line or of a quotation. */
const COMMENT_MARK = /(^|[ "'])#|(^|(^|[ =:,[(])["']) *(\/\/|;)/;

/** What is left of a key that lost its start or its data, or a key of another kind. */
const STRAY_KEY = /[A-Za-z\d+/]{40}|"kty"|^ *(ssh|ecdsa)-[\w@.-]+ *$/;

/**
 * The keys of every line that is no comment. Prose between them is skipped, a broken key never.
 *
 * @throws `INVALID_KEY` for a mark that cannot be followed: the key that it means may be trusted.
 */
export function findSshKeys(text: string): FoundKey[] {
  const lines = text.replace(PEM_BLOCK, emptied).replace(RFC_4716, asLine).split('\n');
  for (const [index, line] of lines.entries()) {
    const fault = faultOfMark(line);
    if (fault) throw invalidKey(`line ${index + 1}: ${fault}`);
  }
  const keys = lines.flatMap((line, index) => {
    const read = readerOf(line);
    return read ? [{ read, revokes: revokedBy(line), place: `line ${index + 1}` }] : [];
  });
  if (!lines.some((line) => !isComment(line) && line.search(KEY) !== -1)) return [];
  // A revocation on its own is a list too: it may be given beside another.
  const isList = keys.length > 1 || keys.some(({ revokes }) => revokes.length > 0);
  return isList ? keys : keys.map(({ read }) => ({ read }));
}

/** An RFC 4716 block as a line. With no END it may have run over other keys, so it is damaged. */
function asLine(block: string, body: string, end: string): string {
  return `ssh-key ${end ? dataOf(body) : 'AAAA'}${emptied(block)}`;
}

/** Empties a block's lines, but for marked ones: a block that has lost its end runs on over those. */
function emptied(block: string): string {
  return block.replace(/.+/g, (line) =>
    revokedBy(line).length > 0 || faultOfMark(line) ? line : '',
  );
}

/** Why a line's mark cannot be followed, if that is so. */
function faultOfMark(line: string): string | undefined {
  const hasKey = line.search(KEY) !== -1;
  if (!hasKey && LEADING_MARK.test(line) && !isComment(line)) {
    return (
      "This line is marked as revoked, or as a certificate authority's, but its key is damaged " +
      'or in another form. Put a whole OpenSSH key after the mark.'
    );
  }
  if (hasKey && UNKNOWN_MARK.test(line) && !isComment(line)) {
    return 'This line starts with an unknown mark. Write @revoked or @cert-authority, or remove it.';
  }
  return undefined;
}

/** In JSON that has real line ends, a key's data still has its escapes. */
function bytesOf([, data = '']: RegExpExecArray): Bytes {
  return decodeBase64(unescape(data).trim());
}

function readerOf(line: string): FoundKey['read'] | undefined {
  const refuse = (error: SealpackError) => () => Promise.reject(error);
  const [key, second] = line.matchAll(KEY);
  if (isComment(line)) return undefined;
  if (!key) {
    if (/^ *age1/.test(line)) return refuse(notAKey(line, line.trim()));
    return STRAY_KEY.test(line) ? refuse(damagedSshKey()) : undefined;
  }
  if (second) return refuse(invalidKey('This line has several keys. Put each on its own line.'));
  const read = async () => readSshPublicKey(bytesOf(key));
  if (revokedBy(line).length === 0 && !/cert-authority/i.test(startOf(line))) return read;
  return async () => {
    // Damage comes first: it stops the command, where an unsuitable key is only left out.
    await read();
    throw unsuitableKey(
      "This OpenSSH key is marked as a certificate authority's, or as revoked. List the " +
        "person's own key.",
    );
  };
}

/** What stands before a line's key, without the values of its options, which may be any text. */
function startOf(line: string): string {
  return line.split(KEY, 1).join().replace(OPTION_VALUE, '');
}

/** A revocation that was appended to a file with no last line end stands behind another key. */
function revokedBy(line: string): FoundKey[] {
  const markAt = line.search(REVOKED);
  if (markAt === -1 || isComment(line)) return [];
  const keys = [...line.matchAll(KEY)].filter(({ index }, nth) =>
    nth === 0 ? REVOKED.test(startOf(line)) : index > markAt,
  );
  return keys.map((key) => ({ read: async () => readRevokedSshKey(bytesOf(key)) }));
}

/** Whether a line's key, if it has one, is commented out. No mark after `@revoked` counts. */
function isComment(line: string): boolean {
  const [start = ''] = startOf(line).split(REVOKED, 1);
  const indent = start.search(/\S/);
  // Of other strings than the key's, only a first one and a property's name can start a comment.
  const bare = start.replace(QUOTED, (quoted, _, at: number) => {
    const canMark = at === indent || start[at + quoted.length] === ':';
    return canMark ? quoted.slice(0, 2) : '';
  });
  return COMMENT_MARK.test(bare);
}

/** The base64 in the body of an RFC 4716 block, after its headers, whose lines may be continued. */
function dataOf(body: string): string {
  // Where the line ends are lost, the data is known by its start.
  const start = body.includes('\n') ? 0 : Math.max(0, body.indexOf(' AAAA'));
  const lines = body.slice(start).replace(/\\\n/g, '').split('\n');
  const first = lines.findIndex((line) => line.trim() !== '' && !line.includes(':'));
  return lines.slice(first).join('').replaceAll(' ', '');
}
