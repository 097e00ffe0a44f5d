// A key file's bytes or text, however an editor, a shell or an environment has saved them.
import { fromBase64, latin1, type Bytes } from '../../util/bytes.js';
import { invalidKey } from '../key.js';
import { readDer } from './der-key.js';
import { SEQUENCE } from './der.js';
import type { FoundKey } from './found-key.js';
import { findInJwks } from './jwk.js';
import { notAKey, refuseContainer } from './not-a-key.js';
import { findInPem } from './pem-keys.js';
import { findInXml } from './xml.js';

const MAX_FILE_LENGTH = 256 * 1024;

/** An SSH key's data starts with the length of its type, whose first three bytes are zero. */
const SSH_PUBLIC_KEY = /(ssh|ecdsa)-[\w@.-]{1,60} +AAAA|BEGIN SSH2 PUBLIC KEY/;

/**
 * Finds the key or keys in a file.
 *
 * @throws `INVALID_KEY`, which says what the file is instead.
 */
export async function findInSaved(saved: string | Bytes): Promise<FoundKey[]> {
  if (saved.length > MAX_FILE_LENGTH) {
    throw invalidKey('This is too large to be a key. Check that it is the right file.');
  }
  const text = toAscii(saved);
  const found = (await findKeys(saved, text)) ?? (await findInBase64(text));
  if (found) return found;
  throw notAKey(saved, unescape(text).trim());
}

async function findKeys(saved: string | Bytes, text: string): Promise<FoundKey[] | undefined> {
  if (typeof saved !== 'string') refuseContainer(saved);
  const plain = unescape(text);
  // In a file that has real line ends, a backslash is a comment's own: DOMAIN\nick.
  const lines = text.trim().includes('\n') ? text : plain;
  const sshKeys = SSH_PUBLIC_KEY.test(lines)
    ? (await import('./ssh-lines.js')).findSshKeys(lines)
    : [];

  if (plain.includes('-----BEGIN ')) return unlessEmpty(findInPem(plain, sshKeys));
  if (typeof saved !== 'string' && looksLikeDer(saved)) {
    return [{ read: (context) => readDer(saved, context) }];
  }
  if (sshKeys.length > 0) return sshKeys;
  if (/"(kty|keys)\\?"/.test(plain)) return findInJwks(parseJson(text));
  return plain.includes('RSAKeyValue') ? unlessEmpty(findInXml(plain)) : undefined;
}

/** Consoles and secret stores hand out DER, or a whole key file, as bare base64. */
async function findInBase64(text: string): Promise<FoundKey[] | undefined> {
  let decoded: Bytes;
  try {
    decoded = fromBase64(unescape(text).replace(/[\s"']/g, ''));
  } catch {
    return undefined;
  }
  return findKeys(decoded, toAscii(decoded));
}

function unlessEmpty(keys: FoundKey[]): FoundKey[] | undefined {
  return keys.length > 0 ? keys : undefined;
}

/** Keys are ASCII, so dropping NULs and blanking the rest undoes any Unicode encoding or BOM. */
function toAscii(saved: string | Bytes): string {
  let text = typeof saved === 'string' ? saved : latin1(saved);
  // Half of a UTF-16 letter must not pass for a line end, which would end a comment early.
  if (/^(\xff\xfe|\xfe\xff)/.test(text)) {
    text = text.replace(/../gs, (unit) => (unit.includes('\0') ? unit : unit.replace(/\s/g, ' ')));
  }
  return text
    .replaceAll('\0', '')
    .replace(/\r\n?/g, '\n')
    .replace(/[^\n -~]/g, ' ');
}

/** Undoes what JSON writers do to PEM, once or twice: PHP escapes "/", .NET "+" and Gson "=". */
function unescape(text: string): string {
  return text
    .replace(/\\{1,2}[nr]/g, '\n')
    .replace(/\\{1,2}t/g, ' ')
    .replace(/\\{1,3}\//g, '/')
    .replace(/\\{1,2}u00(2[bf]|3[cde])/gi, (_, hex: string) =>
      String.fromCharCode(parseInt(hex, 16)),
    );
}

function looksLikeDer(bytes: Bytes): boolean {
  const [tag, length = 0] = bytes;
  return tag === SEQUENCE && bytes.length > 32 && (length > 0x80 || length + 2 >= bytes.length - 2);
}

/** One JSON object or several, as it stands or from inside a quoted string. */
function parseJson(text: string): unknown[] {
  const objects = text.slice(text.indexOf('{'), text.lastIndexOf('}') + 1);
  for (const json of [objects, unescape(objects), unescape(objects).replaceAll('\\"', '"')]) {
    try {
      const values = JSON.parse(`[${json.replace(/\}\s*\{/g, '},{')}]`) as unknown[];
      if (values.length > 0) return values;
    } catch {
      // The parser's error quotes its input, which may be a secret, so it is no `cause` to keep.
    }
  }
  throw invalidKey(
    'This JWK is damaged or cut short: it is not valid JSON. Check its commas and quotes.',
  );
}
