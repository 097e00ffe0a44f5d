// Private keys under a passphrase, as OpenSSL writes and reads them.
import { randomBytes } from '../../crypto/backend.js';
import { isCausedBy } from '../../crypto/web-crypto.js';
import { isRecord } from '../../util/arguments.js';
import { toNumber, uint, utf8, type Bytes } from '../../util/bytes.js';
import { invalidKey, type KeyContext } from '../key.js';
import { requirePassphrase, wrongPassphrase } from '../passphrase.js';
import {
  child,
  children,
  encode,
  firstElement,
  integer,
  NULL,
  objectId,
  OCTET_STRING,
  oid,
  SEQUENCE,
  sequence,
  type Element,
} from './der.js';
import { toPem } from './pem.js';

const PBES2 = '2a864886f70d01050d';
const PBKDF2 = '2a864886f70d01050c';
const AES_256_CBC = '60864801650304012a';
const HMAC_SHA1 = '2a864886f70d0207';
const HMAC_SHA256 = '2a864886f70d0209';

const AES_CBC_BITS = new Map([
  ['608648016503040102', 128],
  [AES_256_CBC, 256],
]);
const HASHES = new Map([
  [HMAC_SHA1, 'SHA-1'],
  [HMAC_SHA256, 'SHA-256'],
  ['2a864886f70d020b', 'SHA-512'],
]);

const ITERATIONS = 600_000;
const MAX_ITERATIONS = 10_000_000;

/** Makes an EncryptedPrivateKeyInfo: PBKDF2 with SHA-256, and AES-256 in CBC mode. */
export async function encryptPkcs8(pkcs8: Bytes, passphrase: string): Promise<Bytes> {
  const [salt, iv] = [randomBytes(16), randomBytes(16)];
  const key = await deriveKey(passphrase, { salt, iterations: ITERATIONS, hash: 'SHA-256' }, 256);
  const encrypted = await crypto.subtle.encrypt({ name: 'AES-CBC', iv }, key, pkcs8);

  const prf = sequence(objectId(HMAC_SHA256), encode(NULL));
  const cost = sequence(encode(OCTET_STRING, salt), integer(uint(ITERATIONS, 4)), prf);
  const derivation = sequence(objectId(PBKDF2), cost);
  const cipher = sequence(objectId(AES_256_CBC), encode(OCTET_STRING, iv));
  const scheme = sequence(objectId(PBES2), sequence(derivation, cipher));
  return sequence(scheme, encode(OCTET_STRING, new Uint8Array(encrypted)));
}

/** Opens an EncryptedPrivateKeyInfo. What OpenSSL writes by default needs only WebCrypto. */
export async function decryptPkcs8(root: Element, context: KeyContext): Promise<Bytes> {
  const passphrase = requirePassphrase(context);
  const scheme = child(root, 0);
  const isPbes2 = oid(child(scheme, 0)) === PBES2;
  const derivation = isPbes2 ? child(child(scheme, 1), 0) : scheme;
  const cost = child(derivation, 1);
  const iterations = toNumber(child(cost, 1).content);
  if (iterations > MAX_ITERATIONS) {
    throw invalidKey(`This key asks for over ${MAX_ITERATIONS} iterations. Encrypt it with fewer.`);
  }

  const cipher = isPbes2 ? child(child(scheme, 1), 1) : scheme;
  const length = AES_CBC_BITS.get(oid(child(cipher, 0)));
  const prf = children(cost).find(({ tag }) => tag === SEQUENCE);
  const hash = HASHES.get(prf ? oid(child(prf, 0)) : HMAC_SHA1);
  if (oid(child(derivation, 0)) !== PBKDF2 || !length || !hash) {
    return decryptPem(toPem('ENCRYPTED PRIVATE KEY', root.whole), context);
  }

  try {
    const salt = child(cost, 0).content;
    const key = await deriveKey(passphrase, { salt, iterations, hash }, length);
    const aes = { name: 'AES-CBC', iv: child(cipher, 1).content };
    const pkcs8 = new Uint8Array(await crypto.subtle.decrypt(aes, key, child(root, 1).content));
    // One wrong passphrase in 256 gives valid padding.
    if (pkcs8[0] === SEQUENCE && firstElement(pkcs8).whole.length === pkcs8.length) return pkcs8;
  } catch (error) {
    throw isCausedBy(error, 'TypeError') ? error : wrongPassphrase(passphrase, error);
  }
  throw wrongPassphrase(passphrase);
}

/** Opens the other encrypted forms, where the platform can. */
export function decryptPem(pem: string, context: KeyContext): Bytes {
  const passphrase = requirePassphrase(context);
  if (!context.backend.decryptPem) {
    throw invalidKey(
      'Browsers lack the cipher of this encrypted key. Convert it with "openssl pkcs8 -topk8".',
    );
  }
  try {
    return context.backend.decryptPem(pem, passphrase);
  } catch (cause) {
    if (!isRecord(cause) || cause.code !== 'ERR_OSSL_EVP_UNSUPPORTED') {
      throw wrongPassphrase(passphrase, cause);
    }
    throw invalidKey(
      'This key is encrypted with a legacy cipher, such as DES or RC2, that Node lacks. Convert ' +
        'it with "openssl pkcs8 -topk8 -provider legacy -provider default -in FILE -out NEW".',
      { cause },
    );
  }
}

async function deriveKey(passphrase: string, cost: Omit<Pbkdf2Params, 'name'>, length: number) {
  const { subtle } = crypto;
  const secret = await subtle.importKey('raw', utf8(passphrase), 'PBKDF2', false, ['deriveKey']);
  const aes = { name: 'AES-CBC', length };
  return subtle.deriveKey({ name: 'PBKDF2', ...cost }, secret, aes, false, ['encrypt', 'decrypt']);
}
