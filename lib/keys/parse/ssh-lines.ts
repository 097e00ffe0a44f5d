// OpenSSH public keys in text: a .pub file, authorized_keys, a code host's list, or RFC 4716.
import type { SealpackError } from '../../errors.js';
import { decodeBase64, invalidKey, unsuitableKey } from '../key.js';
import type { FoundKey } from './found-key.js';
import { notAKey } from './not-a-key.js';
import { damagedSshKey, readSshPublicKey } from './ssh-key.js';

const KEY = /(?:ssh|ecdsa)-[\w@.-]{1,60} +(AAAA[^\s"',]*)/g;
const RFC_4716 = /---- BEGIN SSH2 PUBLIC KEY ----(.*?)(---- END SSH2 PUBLIC KEY ----|$)/gs;
const PEM_BLOCK = /-----BEGIN .*?(-----END |$)/gs;

/** What is left of a key that lost its start or its data, or a key of another kind. */
const STRAY_KEY = /[A-Za-z\d+/]{40}|"kty"|^ *(ssh|ecdsa)-[\w@.-]+ *$/;

/** The keys of every line that is no comment. Prose between them is skipped, a broken key never. */
export function findSshKeys(text: string): FoundKey[] {
  const lineEnds = (block: string) => block.replace(/[^\n]/g, '');
  const lines = text
    .replace(PEM_BLOCK, lineEnds)
    .replace(RFC_4716, (block, body: string) => `ssh-key ${dataOf(body)}${lineEnds(block)}`)
    .split('\n');
  const revoked = new Set(lines.filter((line) => /^ *@revoked/i.test(line)).flatMap(keyDataIn));
  const keys = lines.flatMap((line, index) => {
    const read = readerOf(line, revoked);
    return read ? [{ read, place: `line ${index + 1}` }] : [];
  });
  if (!lines.some((line) => !isComment(line) && line.search(KEY) !== -1)) return [];
  return keys.length > 1 ? keys : keys.map(({ read }) => ({ read }));
}

const keyDataIn = (line: string) => Array.from(line.matchAll(KEY), ([, data]) => data);

/** As in OpenSSH, a key that one line revokes is revoked on every line. */
function readerOf(line: string, revoked: ReadonlySet<unknown>): FoundKey['read'] | undefined {
  const refuse = (error: SealpackError) => () => Promise.reject(error);
  const [key, second] = line.matchAll(KEY);
  if (isComment(line)) return undefined;
  if (!key) {
    if (/^ *age1/.test(line)) return refuse(notAKey(line, line.trim()));
    return STRAY_KEY.test(line) ? refuse(damagedSshKey()) : undefined;
  }
  if (second) return refuse(invalidKey('This line has several keys. Put each on its own line.'));
  if (revoked.has(key[1]) || /cert-authority|@revoked/i.test(line.slice(0, key.index))) {
    return refuse(
      unsuitableKey(
        "This OpenSSH key is marked as a certificate authority's, or as revoked. List the " +
          "person's own key.",
      ),
    );
  }
  return async () => readSshPublicKey(decodeBase64(key[1] ?? ''));
}

/** Whether a line's key, if it has one, is commented out. Quoted options may hold any character. */
function isComment(line: string): boolean {
  const [start = ''] = line.split(KEY, 1);
  return /^ *(\/\/|;)|(^|[ "'])#/.test(start.replace(/="(\\.|[^"\\])*"/g, ''));
}

/** The base64 in the body of an RFC 4716 block, after its headers, whose lines may be continued. */
function dataOf(body: string): string {
  const lines = body.replace(/\\\n/g, '').split('\n');
  return lines
    .filter((line) => !line.includes(':'))
    .join('')
    .replaceAll(' ', '');
}
