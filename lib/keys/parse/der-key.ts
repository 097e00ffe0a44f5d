// The containers that OpenSSL writes, told apart by their shape.
import { toHex, type Bytes } from '../../util/bytes.js';
import { damagedKey, unsupportedKey, type KeyContext, type KeyParts } from '../key.js';
import {
  BIT_STRING,
  bitsOf,
  child,
  children,
  firstElement,
  hasShape,
  INTEGER,
  OCTET_STRING,
  oid,
  SEQUENCE,
  TAGGED_0,
  TAGGED_1,
  type Element,
} from './der.js';
import { decryptPkcs8 } from './encrypted.js';
import { importP256, importPrivate, importPublic, OIDS, type WebCryptoType } from './import.js';

const RSA_PSS = '2a864886f70d01010a';

const TYPES = new Map<string, WebCryptoType>([
  [OIDS.rsa, 'rsa'],
  [RSA_PSS, 'rsa'],
  [OIDS.p256, 'p256'],
  [OIDS.x25519, 'x25519'],
  [OIDS.ed25519, 'ed25519'],
]);

const UNSUPPORTED = new Map([
  ['2b81040022', 'a P-384 key'],
  ['2b81040023', 'a P-521 key'],
  ['2b8104000a', 'a secp256k1 key'],
  ['2b656f', 'an X448 key'],
  ['2b6571', 'an Ed448 key'],
  ['2a8648ce380401', 'a DSA key'],
]);

/** Reads SPKI, PKCS#8 (encrypted too), PKCS#1, SEC1 or a certificate. */
export async function readDer(der: Bytes, context: KeyContext): Promise<KeyParts> {
  const root = firstElement(der);
  const part = (index: number) => child(root, index);

  if (hasShape(root, SEQUENCE, BIT_STRING)) return readSpki(root);
  if (hasShape(root, INTEGER, SEQUENCE, OCTET_STRING)) {
    const { type, purpose } = await identify(part(1));
    const key = part(2).content;
    const parts = type === 'p256' ? readSec1(firstElement(key)) : importPrivate(type, key);
    return { ...(await parts), purpose };
  }
  if (hasShape(root, SEQUENCE, OCTET_STRING)) {
    return readDer(await decryptPkcs8(root, context), { backend: context.backend });
  }
  if (hasShape(root, SEQUENCE, SEQUENCE, BIT_STRING)) return readSpki(certificateOf(der).spki);
  if (hasShape(root, INTEGER, OCTET_STRING, TAGGED_0)) {
    if ((await typeNamedBy(child(part(2), 0))) === 'p256') return readSec1(root);
  }
  if (hasShape(root, INTEGER, INTEGER)) {
    const count = children(root).length;
    if (count === 6) throw unsupportedKey('a DSA key');
    return count === 2 ? importPublic('rsa', root.whole) : importPrivate('rsa', root.whole);
  }
  throw damagedKey();
}

/** A certificate's key, and its two names in a form that can be compared. */
export function certificateOf(der: Bytes): { spki: Element; subject: string; issuer: string } {
  const fields = children(child(firstElement(der), 0));
  const at = fields.findIndex((field) => hasShape(field, SEQUENCE, BIT_STRING));
  const spki = fields[at];
  if (!spki) throw damagedKey();
  const name = (field: Element | undefined) => (field ? toHex(field.content) : '');
  return { spki, subject: name(fields[at - 1]), issuer: name(fields[at - 3]) };
}

async function readSpki(spki: Element): Promise<KeyParts> {
  const { type, purpose } = await identify(child(spki, 0));
  const key = bitsOf(child(spki, 1));
  return { ...(await (type === 'p256' ? importP256(key) : importPublic(type, key))), purpose };
}

function readSec1(key: Element): Promise<KeyParts> {
  if (!hasShape(key, INTEGER, OCTET_STRING)) throw damagedKey();
  const point = children(key).find(({ tag }) => tag === TAGGED_1);
  return importP256(point && bitsOf(child(point, 0)), child(key, 1).content);
}

async function identify(algorithm: Element) {
  const name = oid(child(algorithm, 0));
  const type = await typeNamedBy(child(algorithm, name === OIDS.ellipticCurve ? 1 : 0));
  return { type, purpose: name === RSA_PSS ? ('sign' as const) : undefined };
}

/** `name` is an object identifier, or a curve's explicit parameters. */
async function typeNamedBy(name: Element): Promise<WebCryptoType> {
  if (name.tag === SEQUENCE && (await import('./p256-forms.js')).isP256(name)) return 'p256';
  const type = TYPES.get(oid(name));
  if (type) return type;
  throw unsupportedKey(UNSUPPORTED.get(oid(name)) ?? 'a key of another algorithm or curve');
}
