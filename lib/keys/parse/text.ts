// Finds the keys in a file's bytes or text, in whichever spelling it has them.
import { fromBase64, type Bytes } from '../../util/bytes.js';
import { invalidKey } from '../key.js';
import { readDer } from './der-key.js';
import { firstElement, SEQUENCE } from './der.js';
import { OTHER_KEY, type Finding, type FoundKey } from './found-key.js';
import { findInJson } from './jwk.js';
import { notAKey, refuseContainer } from './not-a-key.js';
import { findInPem } from './pem-keys.js';
import { PEM_BLOCK } from './pem.js';
import { plainLines, toAscii, unescape, withoutComments } from './saved-text.js';
import { findInXml } from './xml.js';

const MAX_FILE_LENGTH = 256 * 1024;

/** An SSH key's data starts with the length of its type, whose first three bytes are zero. */
const SSH_PUBLIC_KEY = /[a-z\d]-[\w@.-]{1,60} +AAAA|BEGIN SSH2 PUBLIC KEY/;
const SSH_LINE_MARK = /@(revoked|cert-authority)/i;

/** What shows that a text holds a key in each spelling. Only one spelling of a text is read. */
const MARKS = {
  pem: /-----(BEGIN|END) /,
  jwk: /"kty\\?"/,
  xml: /RSAKeyValue/,
  foreign: /age1[a-z\d]{58}|AGE-SECRET-KEY-|PuTTY-User-Key/,
};

/**
 * Finds the key or keys in a file.
 *
 * @throws `INVALID_KEY`, which says what the file is instead.
 */
export async function findInSaved(saved: string | Bytes): Promise<Finding> {
  if (saved.length > MAX_FILE_LENGTH) {
    throw invalidKey('This is too large to be a key. Check that it is the right file.');
  }
  const text = toAscii(saved);
  // Consoles and secret stores hand out DER, or a whole key file, as bare base64.
  const files = [saved, fromBareBase64(text)].filter((file) => file !== undefined);
  for (const file of files) {
    const finding = await findOutsideComments(file);
    if (finding) return finding;
  }
  // A file that has lost its line ends may have its one key behind a comment.
  for (const file of files) {
    const finding = findBySpelling(file, toAscii(file), []);
    if (finding?.keys.length === 1) return { ...finding, isCommentedOut: true };
  }
  throw notAKey(saved, unescape(text).trim());
}

async function findOutsideComments(saved: string | Bytes): Promise<Finding | undefined> {
  if (typeof saved !== 'string') refuseContainer(saved);
  const text = toAscii(saved);
  const lines = plainLines(saved);
  const hasSshLines = SSH_PUBLIC_KEY.test(lines) || SSH_LINE_MARK.test(lines);
  const sshKeys = hasSshLines ? (await import('./ssh-lines.js')).findSshKeys(lines) : [];
  return findBySpelling(saved, withoutComments(text), sshKeys);
}

function findBySpelling(
  saved: string | Bytes,
  text: string,
  sshKeys: readonly FoundKey[],
): Finding | undefined {
  const plain = unescape(text);
  // The keys in other spellings. A list of OpenSSH keys needs none: it refuses such lines itself.
  const othersThan = (spelling: keyof typeof MARKS) =>
    Object.entries(MARKS)
      .filter(([name, mark]) => name !== spelling && sshKeys.length === 0 && mark.test(plain))
      .flatMap(([name]) => (name === 'jwk' ? jwksBeside(text) : [OTHER_KEY]));
  const withOthers = (finding: Finding, spelling: keyof typeof MARKS) => ({
    ...finding,
    passedOver: [...(finding.passedOver ?? []), ...othersThan(spelling)],
  });
  const unlessEmpty = (finding: Finding) => (finding.keys.length > 0 ? finding : undefined);

  if (plain.includes('-----BEGIN '))
    return unlessEmpty(withOthers(findInPem(plain, sshKeys), 'pem'));
  if (typeof saved !== 'string' && looksLikeDer(saved)) {
    const passedOver = saved.includes(SEQUENCE, firstElement(saved).whole.length)
      ? [OTHER_KEY]
      : [];
    return { keys: [{ read: (context) => readDer(saved, context) }], passedOver };
  }
  if (sshKeys.length > 0) return { keys: sshKeys };
  if (MARKS.jwk.test(plain) || /"keys\\?"/.test(plain)) {
    return withOthers(findInJson(text), 'jwk');
  }
  return MARKS.xml.test(plain) ? unlessEmpty(withOthers(findInXml(plain), 'xml')) : undefined;
}

/** The JWKs in a PEM file, such as an old key's file with a post-quantum key appended. */
function jwksBeside(text: string): readonly FoundKey[] {
  try {
    const { keys, passedOver = [] } = findInJson(text.replace(PEM_BLOCK, ' '));
    return [...keys.map(({ read }, index) => ({ read, place: `JWK ${index + 1}` })), ...passedOver];
  } catch {
    return [OTHER_KEY];
  }
}

/** The file that `text` is the base64 of, if it is base64. */
export function fromBareBase64(text: string): Bytes | undefined {
  try {
    return fromBase64(unescape(withoutComments(text)).replace(/[\s"']/g, ''));
  } catch {
    return undefined;
  }
}

function looksLikeDer(bytes: Bytes): boolean {
  const [tag, length = 0] = bytes;
  return tag === SEQUENCE && bytes.length > 32 && (length > 0x80 || length + 2 >= bytes.length - 2);
}
