// OpenSSH public keys in text. A line gives a key only if it follows the grammar of sshd(8) and
// ssh-keygen(1), but a revocation counts however its line is written: a slip never adds trust.
//
//   authorized_keys    [options] type base64 [comment]
//   allowed_signers    names [options] type base64 [comment]
//   known_hosts        [@revoked | @cert-authority] names type base64 [comment]
import type { SealpackError } from '../../errors.js';
import { invalidKey, unsuitableKey } from '../key.js';
import type { FoundKey } from './found-key.js';
import { notAKey } from './not-a-key.js';
import { PEM_BLOCK } from './pem.js';
import { isPlainText, unquoted } from './saved-text.js';
import { damagedSshKey, readSshLine, UNNAMED_TYPE } from './ssh-key.js';
import { OPTION_VALUE, OPTIONS, readOptions, SIGNER_OPTIONS } from './ssh-options.js';

const KNOWN_TYPE = String.raw`(?:sk-)?(?:ssh|ecdsa|rsa-sha2)-[\w@.-]{1,60}`;
const OTHER_TYPE = String.raw`(?<![\w@.-])[a-z]\w{0,30}-[\w@.-]{1,60}(?= +AAAA[\w+/]{40})`;
const KEY = RegExp(String.raw`(${KNOWN_TYPE}|${OTHER_TYPE}) +(AAAA[^\s"',?]*)`, 'g');
/** A principal or a host: a pattern, a hashed host, a name in quotes, or a YAML list's dash. */
const NAME = String.raw`(?:!?[\w*?[:][^ ",=]*|\|1\|[\w+/=|]+|"[\w*?][^"]*"|-)`;
const BEFORE_KEY = RegExp(
  `^ *(?:(${OPTIONS}) +|${NAME}(?:,${NAME})* +(?:(${SIGNER_OPTIONS}) +)?)?$`,
  'i',
);
const COMMENT = /^ *((- )?["'] *)?(#|;|\/\/)/;

const REVOKED = /@revoked/i;
/** As in `ann@revoked.example`, which is no mark on a line that follows the grammar. */
const ADDRESS = /[\w*?]@revoked[\w.-]/gi;
const AUTHORITY = /(?<!\w[@.-])cert-authority|cert-authority(?![\w.@-])/i;
const LEADING_MARK = /(^\W*|["']|----)@(revoked|cert-authority)( |$)/i;
const UNKNOWN_MARK = /^[ "'-]*@(?!revoked|cert-authority)/i;
/** What is left of a key that lost its type or its data, or a key in another form. */
const STRAY_KEY = /[A-Za-z\d+/]{40}|"kty"|^ *(ssh|ecdsa)-[\w@.-]+ *$/;

const RFC_4716 = /---- BEGIN SSH2 PUBLIC KEY ----(.*?)(---- END SSH2 PUBLIC KEY ----|$)/gs;

/**
 * An entry for each line that holds a key and is no comment.
 *
 * @throws `INVALID_KEY` for a mark that cannot be followed: the key that it means may be trusted.
 */
export function findSshKeys(text: string): FoundKey[] {
  const lines = sshLines(text);
  const count = lines.filter((line) => keysIn(line).length > 0).length;
  const isAlone = count === 1 && !text.includes('PUBLIC KEY-----');
  const entries = lines.flatMap((line, index) => parseLine(line, `line ${index + 1}`, isAlone));
  if (count === 0) return [];
  // A revocation on its own is a list too: it may be given beside another.
  const isList = entries.length > 1 || entries.some(({ revokes = [] }) => revokes.length > 0);
  return isList ? entries : entries.map((entry) => ({ ...entry, place: undefined }));
}

/** The text's lines, with comments and PEM emptied, and each RFC 4716 block as one line. */
function sshLines(text: string): string[] {
  // A block that has lost its end runs on over other lines, which must not be lost with it.
  const emptied = (block: string) =>
    block.replace(/.+/g, (line) => (keysIn(line)[0] || LEADING_MARK.test(line) ? line : ''));
  const asLine = (block: string, body: string, end: string) =>
    `${UNNAMED_TYPE} ${end ? dataOf(body) : 'AAAA'}${emptied(block)}`;
  const lines = text.replace(PEM_BLOCK, emptied).replace(RFC_4716, asLine).split('\n');
  return lines.map((line) => (COMMENT.test(line) ? '' : line));
}

/** @param isAlone - The text has no other key, so this one may stand in any plain text. */
function parseLine(line: string, place: string, isAlone: boolean): FoundKey[] {
  const refused = (error: SealpackError) => ({ place, read: () => Promise.reject(error) });
  const [key, second] = keysIn(line);
  if (!key) {
    if (LEADING_MARK.test(line)) throw invalidKey(`${place}: ${MARK_WITHOUT_KEY}`);
    if (/^ *age1/.test(line)) return [refused(notAKey(line, line.trim()))];
    return STRAY_KEY.test(line) ? [refused(damagedSshKey())] : [];
  }
  const before = line.slice(0, key.index);
  const [outside, start] = unquoted(before);
  const marks = outside.replace(OPTION_VALUE, '') + start.replace(OPTION_VALUE, '');
  if (COMMENT.test(start) && !second && !REVOKED.test(marks)) return [];
  if (UNKNOWN_MARK.test(start) || UNKNOWN_MARK.test(marks)) {
    throw invalidKey(`${place}: This line starts with an unknown mark. ${KNOWN_MARKS}`);
  }

  const parsed = BEFORE_KEY.exec(start);
  // The mark may follow a key too: `>>` joins two lines where a file has no last line end.
  const marked = (parsed ? marks.replace(ADDRESS, '') : marks) + line.slice(key.index);
  const revokes = namedIn(marked.split(REVOKED).slice(1).join(' '));
  const options = readOptions(parsed?.[1] ?? parsed?.[2] ?? '');
  async function read() {
    if (!key || second) throw invalidKey('This line has several keys. Put each on its own line.');
    const parts = await readSshLine(key);
    if (revokes.length > 0) throw unsuitableKey('This key is marked as revoked.');
    if (AUTHORITY.test(marks)) throw unsuitableKey(AUTHORITY_KEY);
    if (options && (parsed || (isAlone && isPlainText(before)))) {
      return { ...parts, validity: options.validity };
    }
    throw invalidKey(options ? NO_SUCH_LINE : NO_SUCH_TIME, { reason: 'malformed-line' });
  }
  return [{ place, read, revokes, holds: namedIn(line), ignoredOptions: options?.ignored }];
}

const keysIn = (line: string) => [...line.matchAll(KEY)];

/** The keys that a line names, whatever it says of them. */
const namedIn = (line: string): FoundKey[] =>
  keysIn(line).map((key) => ({ read: () => readSshLine(key, 'to revoke') }));

/** The base64 in the body of an RFC 4716 block, after its headers, whose lines may be continued. */
function dataOf(body: string): string {
  // Where the line ends are lost, the data is known by its start.
  const start = body.includes('\n') ? 0 : Math.max(0, body.indexOf(' AAAA'));
  const lines = body.slice(start).replace(/\\\n/g, '').split('\n');
  const first = lines.findIndex((line) => line.trim() !== '' && !line.includes(':'));
  return lines.slice(first).join('').replaceAll(' ', '');
}

const MARK_WITHOUT_KEY =
  "This line is marked as revoked, or as a certificate authority's, but its key is damaged or in " +
  'another form. Put a whole OpenSSH key after the mark.';
const KNOWN_MARKS = 'Write @revoked or @cert-authority, or remove it.';
const AUTHORITY_KEY = "This key is marked as a certificate authority's. List the person's own key.";
const NO_SUCH_LINE =
  'This is no line of authorized_keys, allowed_signers or known_hosts. Mend the text before its ' +
  'key, or start the line with "#".';
const NO_SUCH_TIME = 'Give valid-after and valid-before once each, as "YYYYMMDD[HHMM[SS]][Z]".';
