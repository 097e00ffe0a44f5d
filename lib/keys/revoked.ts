// Reads `revokedSigners`. To skip an entry here would add trust, so whatever may have been meant as
// a key is read, is an error, or earns a warning.
import type { SenderKeys } from '../types.js';
import { viewOf, type Bytes } from '../util/bytes.js';
import { invalidKey, refusalAt, warn, type KeyContext, type LoadedKey } from './key.js';
import { loadNamed } from './list.js';
import { findKeys, isOneKey, load, readKey } from './load.js';
import { OTHER_KEY, type Finding } from './parse/found-key.js';
import { plainLines, toAscii, unescape } from './parse/saved-text.js';
import { fromBareBase64 } from './parse/text.js';
import { KEY_ID } from './thumbprint.js';
import { TRAITS } from './traits.js';

const ANY_WORD = /[\w?]/;
/** Beside PEM or JWKs there may be prose, but no line that starts like a key id or a fingerprint. */
const LIKE_AN_ID = /^[ -]*(SHA256:)?[\w+/-]{30}/;
const BLOCK = /---- ?BEGIN [^]*?---- ?END .*/g;
const SSH_KEY = /\w AAAA|BEGIN SSH2/;
/** Where a text has its keys: among OpenSSH keys, and otherwise. */
const SSH_DATA = /BEGIN [^]*?END | AAAA[\w+/]*/g;
const OTHER_DATA = /BEGIN [^]*?END |\{[^]*\}|<[^]*>/g;
/** As long as a key id or a key's data, and no fingerprint. */
const LONG_WORD = /(?<![\w+/-]|SHA256:)[\w+/-]{43,}/g;

/**
 * The ids of all keys in one entry of `revokedSigners`, which may have none.
 *
 * @throws `INVALID_KEY`
 */
export async function readRevoked(input: SenderKeys, context: KeyContext): Promise<string[]> {
  if (isOneKey(input)) return [signerId(await readKey(input, context))];
  const saved = typeof input === 'string' ? input : viewOf(input);
  if (saved === undefined) return idsIn(await findKeys(input), context);

  const { idsByLine, rest } = splitKeyIds(saved);
  const ids = idsByLine.flat();
  const hasIds = ids.length > 0;
  if (hasIds) refuseOtherLines(rest, ANY_WORD);
  if (ANY_WORD.test(rest)) {
    const finding = await findKeys(hasIds ? rest : saved);
    ids.push(...(await idsIn(finding, context)));
    if (finding.keys.some(({ holds }) => holds) && !rest.includes('-----BEGIN ')) {
      // A list of OpenSSH keys is checked line by line, so one in base64 is decoded first.
      const inner = SSH_KEY.test(rest) ? undefined : fromBareBase64(rest);
      if (inner) return readRevoked(inner, context);
      refuseOtherLines(rest, ANY_WORD);
    } else if (/-----BEGIN |"kty"/.test(rest)) {
      refuseOtherLines(rest, LIKE_AN_ID);
    }
  }
  const text = toAscii(saved);
  if (text === '' && saved.length > 0) throw invalidKey('This is all zero bytes. Restore it.');
  warnOfUnread(text, unescape(rest), ids, context);
  return ids;
}

/** The key ids on each line that has nothing else but a comment, and the text of the other lines. */
export function splitKeyIds(saved: string | Bytes): { idsByLine: string[][]; rest: string } {
  const lines = plainLines(saved).split('\n');
  const idsByLine = lines.map((line) => {
    const words = line.replace(/^ *- |#.*/g, '').match(/[^ "',[\]]+/g) ?? [];
    return words.every((word) => KEY_ID.test(word)) ? words : [];
  });
  const rest = lines.map((line, index) => (idsByLine[index]?.[0] ? '' : line)).join('\n');
  return { idsByLine, rest };
}

async function idsIn({ keys, passedOver = [], issuers = [] }: Finding, context: KeyContext) {
  const ids: string[] = [];
  for (const found of [...keys, ...passedOver, ...issuers]) {
    const { holds, place } = found;
    if (found === OTHER_KEY) {
      throw invalidKey('A key here is damaged, or in another form than the rest. Give it apart.');
    } else if (holds) {
      ids.push(...(await loadNamed(holds, place, context)).map(({ keyId }) => keyId));
    } else {
      const key = await load(found, context).catch((error: unknown) => {
        throw refusalAt(place, error);
      });
      ids.push(place === undefined && found === keys[0] ? signerId(key) : key.keyId);
    }
  }
  return ids;
}

/** One key that no sender can have is the wrong file, while the right key stays trusted. */
function signerId({ type, keyId }: LoadedKey): string {
  if (TRAITS[type].sign) return keyId;
  throw invalidKey(`This ${type} key cannot sign, so it is no sender's. Give the sender's key.`);
}

/** Refuses a line that matches `suspect`, is outside every block, and has no key. */
function refuseOtherLines(text: string, suspect: RegExp): void {
  const lines = text.replace(BLOCK, (block) => block.replace(/.+/g, '')).split('\n');
  const index = lines.findIndex((line) => suspect.test(line) && !/ AAAA|"kty"/.test(line));
  if (index === -1) return;
  throw invalidKey(
    `line ${index + 1}: This is neither a key nor a key id, as "sealpack keys" prints it. Mend ` +
      'it, or start the line with "#".',
  );
}

/**
 * Warns of a key or id in a comment, in prose, or on another key's line. That is where `>>` puts it
 * if the file has no last line end.
 *
 * @param rest - `text` without its comments and its lines of ids.
 */
function warnOfUnread(text: string, rest: string, ids: string[], context: KeyContext): void {
  const data = rest.match(SSH_KEY.test(rest) ? SSH_DATA : OTHER_DATA)?.join(' ') ?? rest;
  const read = new Set([...ids, ...(data.match(LONG_WORD) ?? [])]);
  const isUnread = (word: string) => !read.has(word) && /[a-z]/.test(word) && /[A-Z]/.test(word);
  const unread = text
    .split('\n')
    .flatMap((line, index) => (unescape(line).match(LONG_WORD)?.some(isUnread) ? [index + 1] : []));
  if (unread.length === 0) return;
  const message =
    `Line ${unread.join(', ')} of a list of revoked keys has what looks like a key or key id in a ` +
    'comment or beside other text, so it is not revoked. Give it its own line, or delete it.';
  // A list that is read for each package is warned of again once it has grown.
  warn(context, 'SEALPACK_REVOKED_IGNORED', message, message + String(text.length));
}
