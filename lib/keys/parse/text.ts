import { fromBase64, latin1, type Bytes } from '../../util/bytes.js';
import { readDer } from './der-key.js';
import { SEQUENCE } from './der.js';
import { decryptPem } from './encrypted.js';
import { readJwk } from './jwk.js';
import { damagedKey, invalidKey, type KeyContext, type KeyParts } from '../key.js';
import { fromPem, toPem } from './pem.js';

const MAX_KEY_LENGTH = 256 * 1024;

const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [
    /BEGIN OPENSSH|BEGIN SSH2|PuTTY-User-Key|(ssh-(rsa|dss|ed25519)|ecdsa-sha2-\w{8}) AAAA/,
    'an OpenSSH key. Convert a copy with "ssh-keygen -p -m PKCS8" (a public key with ' +
      '"ssh-keygen -e -m PKCS8"), or make a key with "sealpack keygen"',
  ],
  [/BEGIN PGP/, 'an OpenPGP key. Make a key with "sealpack keygen"'],
  [/AGE-SECRET-KEY-|^age1\w+$/, 'an age key. Make a key with "sealpack keygen"'],
];

/** Reads a key file's bytes or text, however an editor, a shell or an environment has saved them. */
export async function readSaved(saved: string | Bytes, context: KeyContext): Promise<KeyParts> {
  if (saved.length > MAX_KEY_LENGTH) {
    throw invalidKey('This is too large to be a key. Check that it is the right file.');
  }
  const text = clean(typeof saved === 'string' ? saved : latin1(saved));
  for (const [pattern, kind] of OTHER_FORMATS) {
    if (pattern.test(text)) throw invalidKey(`This is ${kind}.`);
  }

  if (text.includes('-----BEGIN ')) {
    const { label, der, dekInfo } = fromPem(text);
    return readDer(dekInfo ? decryptPem(toPem(label, der, dekInfo), context) : der, context);
  }
  if (typeof saved !== 'string' && looksLikeDer(saved)) return readDer(saved, context);
  if (/"(kty|keys)\\?"/.test(text)) return readJwk(parseJson(text));

  // Consoles and secret stores hand out DER, or a whole PEM file, as bare base64.
  const decoded = tryBase64(text);
  if (decoded && (looksLikeDer(decoded) || latin1(decoded).includes('-----BEGIN '))) {
    return readSaved(decoded, context);
  }
  throw unreadable(saved, text);
}

/** Keys are ASCII, so dropping NULs and blanking the rest undoes any Unicode encoding or BOM. */
function clean(text: string): string {
  return text
    .replaceAll('\0', '')
    .replace(/\\{1,2}[nrt]/g, '\n')
    .replace(/[^\n -~]/g, ' ')
    .trim();
}

function looksLikeDer(bytes: Bytes): boolean {
  const [tag, length = 0] = bytes;
  return tag === SEQUENCE && bytes.length > 32 && (length > 0x80 || length + 2 >= bytes.length - 2);
}

function parseJson(text: string): unknown {
  const json = text.slice(text.indexOf('{'), text.lastIndexOf('}') + 1);
  try {
    return JSON.parse(/"(kty|keys)\\"/.test(json) ? json.replaceAll('\\"', '"') : json);
  } catch {
    throw damagedKey();
  }
}

function tryBase64(text: string): Bytes | undefined {
  try {
    return fromBase64(text.replace(/[\s"']/g, ''));
  } catch {
    return undefined;
  }
}

// No message repeats the input: it may be a secret.
function unreadable(saved: string | Bytes, text: string): Error {
  if (
    typeof saved === 'string' &&
    /^[^\n]{0,1024}$/.test(saved) &&
    /[/\\]|\.\w{2,6}$/.test(saved)
  ) {
    return invalidKey(
      'This looks like a file path, not a key. Pass the content: await readFile(path).',
    );
  }
  if (typeof saved !== 'string' && saved.length === 32) {
    return invalidKey(
      'These 32 bytes could be a public key or a secret. Pass a JWK or a KeyObject, which say ' +
        'which: for a shared key, createSecretKey(bytes).',
    );
  }
  if (text === '')
    return invalidKey('This key is empty. Check the file or variable that holds it.');
  return invalidKey(
    'This is not a key in PEM, DER or JWK form. Check the file, or make one with "sealpack keygen".',
  );
}
