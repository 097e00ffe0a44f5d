import { toNumber, utf8, type Bytes } from '../../util/bytes.js';
import { child, children, firstElement, oid, SEQUENCE, type Element } from './der.js';
import { invalidKey, type KeyContext } from '../key.js';
import { toPem } from './pem.js';

const PBES2 = '2a864886f70d01050d';
const PBKDF2 = '2a864886f70d01050c';
const MAX_ITERATIONS = 10_000_000;
const AES_CBC_BITS = new Map([
  ['608648016503040102', 128],
  ['60864801650304012a', 256],
]);
const HMAC_SHA1 = '2a864886f70d0207';
const HASHES = new Map([
  [HMAC_SHA1, 'SHA-1'],
  ['2a864886f70d0209', 'SHA-256'],
  ['2a864886f70d020b', 'SHA-512'],
]);

const wrongPassphrase = () =>
  invalidKey('The passphrase of this key is wrong, or the key is damaged. Check the passphrase.');

function requirePassphrase({ passphrase }: KeyContext): string {
  if (passphrase !== undefined) return passphrase;
  throw invalidKey(
    'This key is encrypted and needs its passphrase. Read it with loadKey(key, { passphrase }).',
  );
}

/** Whether {@link requirePassphrase} raised this error. */
export function needsPassphrase(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith('This key is encrypted and needs');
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
    const { subtle } = crypto;
    const secret = await subtle.importKey('raw', utf8(passphrase), 'PBKDF2', false, ['deriveKey']);
    const pbkdf2 = { name: 'PBKDF2', salt: child(cost, 0).content, iterations, hash };
    const aes = { name: 'AES-CBC', length, iv: child(cipher, 1).content };
    const key = await subtle.deriveKey(pbkdf2, secret, aes, false, ['decrypt']);
    const pkcs8 = new Uint8Array(await subtle.decrypt(aes, key, child(root, 1).content));
    // One wrong passphrase in 256 gives valid padding.
    if (pkcs8[0] === SEQUENCE && firstElement(pkcs8).whole.length === pkcs8.length) return pkcs8;
  } catch {
    // Falls through: every failure here means the same to the user.
  }
  throw wrongPassphrase();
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
  } catch {
    throw wrongPassphrase();
  }
}
