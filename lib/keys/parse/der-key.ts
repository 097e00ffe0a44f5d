import { fromBase64, uint, type Bytes } from '../../util/bytes.js';
import {
  BIT_STRING,
  child,
  children,
  encode,
  firstElement,
  hasShape,
  INTEGER,
  OCTET_STRING,
  oid,
  SEQUENCE,
  type Element,
} from './der.js';
import { decryptPkcs8 } from './encrypted.js';
import { normalise, type WebCryptoType } from './jwk.js';
import {
  damagedKey,
  invalidKey,
  unsupportedKey,
  type KeyContext,
  type KeyParts,
  type Purpose,
} from '../key.js';

const RSA_ALGORITHM = fromBase64('MA0GCSqGSIb3DQEBAQUA');
const EC_OID = fromBase64('BgcqhkjOPQIB');
const VERSION_0 = encode(INTEGER, uint(0, 1));

const TYPES = new Map<string, [WebCryptoType, Purpose?]>([
  ['2a864886f70d010101', ['rsa']],
  ['2a864886f70d01010a', ['rsa', 'sign']],
  ['2a8648ce3d030107', ['p256']],
  ['2b656e', ['x25519']],
  ['2b6570', ['ed25519']],
]);

const UNSUPPORTED = new Map([
  ['2b81040022', 'a P-384 key'],
  ['2b81040023', 'a P-521 key'],
  ['2b8104000a', 'a secp256k1 key'],
  ['2b656f', 'an X448 key'],
  ['2b6571', 'an Ed448 key'],
  ['2a8648ce380401', 'a DSA key'],
]);

/** Reads SPKI, PKCS#8 (encrypted too), PKCS#1, SEC1 or a certificate, telling them by their shape. */
export async function readDer(der: Bytes, context: KeyContext): Promise<KeyParts> {
  const root = firstElement(der);
  const part = (index: number) => child(root, index);

  if (hasShape(root, SEQUENCE, BIT_STRING)) return readPublic(part(0).whole, part(1).whole);
  if (hasShape(root, INTEGER, SEQUENCE, OCTET_STRING)) {
    return readPrivate(part(1).whole, part(2).content);
  }
  if (hasShape(root, SEQUENCE, OCTET_STRING)) {
    return readDer(await decryptPkcs8(root, context), { backend: context.backend });
  }
  if (hasShape(root, SEQUENCE, SEQUENCE, BIT_STRING)) return readCertificate(root, context);
  if (hasShape(root, INTEGER, OCTET_STRING)) {
    const curve = part(2).content;
    return readPrivate(encode(SEQUENCE, EC_OID, curve), root.whole);
  }
  if (hasShape(root, INTEGER, INTEGER)) {
    const count = children(root).length;
    if (count === 2) return readPublic(RSA_ALGORITHM, encode(BIT_STRING, uint(0, 1), root.whole));
    if (count === 6) throw unsupportedKey('a DSA key');
    return readPrivate(RSA_ALGORITHM, root.whole);
  }
  if (hasShape(root, INTEGER, SEQUENCE)) {
    throw invalidKey('This is a PKCS#12 bundle. Take the key out with "openssl pkcs12 -nocerts".');
  }
  throw damagedKey();
}

function readCertificate(certificate: Element, context: KeyContext): Promise<KeyParts> {
  const fields = children(child(certificate, 0));
  const publicKey = fields.find((field) => hasShape(field, SEQUENCE, BIT_STRING));
  if (!publicKey) throw damagedKey();
  return readDer(publicKey.whole, context);
}

function readPublic(algorithm: Bytes, key: Bytes): Promise<KeyParts> {
  const { type, purpose, identifier } = identify(algorithm);
  return normalise(type, { spki: encode(SEQUENCE, identifier, key) }, purpose);
}

function readPrivate(algorithm: Bytes, key: Bytes): Promise<KeyParts> {
  const { type, purpose, identifier } = identify(algorithm);
  const pkcs8 = encode(SEQUENCE, VERSION_0, identifier, encode(OCTET_STRING, key));
  return normalise(type, { pkcs8 }, purpose);
}

function identify(algorithm: Bytes) {
  const sequence = firstElement(algorithm);
  const isCurve = oid(child(sequence, 0)) === oid(firstElement(EC_OID));
  const name = oid(child(sequence, isCurve ? 1 : 0));
  const [type, purpose] = TYPES.get(name) ?? [];
  if (!type) throw unsupportedKey(UNSUPPORTED.get(name) ?? 'a key of another algorithm or curve');
  // WebCrypto takes an RSA-PSS key only under the plain RSA identifier.
  return { type, purpose, identifier: type === 'rsa' ? RSA_ALGORITHM : algorithm };
}
