// Test keys come from fixed seeds, because the frozen fixtures need the same ones for ever.
import {
  checkPrimeSync,
  createECDH,
  createHash,
  createPrivateKey,
  createPublicKey,
} from 'node:crypto';
import { KEM_MLKEM768_X25519 } from '@panva/hpke-noble';

export const PASSPHRASE = 'caf\u00e9 au lait, no sugar';

/** Bytes that depend on the name alone. */
export function seeded(name, length) {
  return createHash('shake256', { outputLength: length }).update(`sealpack spec ${name}`).digest();
}

function pair(privateKey) {
  return {
    privateKey: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    publicKey: createPublicKey(privateKey).export({ type: 'spki', format: 'pem' }),
  };
}

function okp(name, oid) {
  const prefix = Buffer.from(`302e020100300506032b65${oid}04220420`, 'hex');
  const key = Buffer.concat([prefix, seeded(name, 32)]);
  return pair(createPrivateKey({ key, type: 'pkcs8', format: 'der' }));
}

function p256(name) {
  const ecdh = createECDH('prime256v1');
  ecdh.setPrivateKey(seeded(name, 32));
  const [d, x, y] = [
    seeded(name, 32),
    ecdh.getPublicKey().subarray(1, 33),
    ecdh.getPublicKey().subarray(33),
  ].map((bytes) => bytes.toString('base64url'));
  return pair(createPrivateKey({ key: { kty: 'EC', crv: 'P-256', d, x, y }, format: 'jwk' }));
}

function inverse(value, modulus) {
  let [a, b, x, y] = [value % modulus, modulus, 1n, 0n];
  while (b > 0n) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return (x + modulus) % modulus;
}

export function rsa(name, bits = 2048) {
  const e = 65537n;
  const [p, q] = ['p', 'q'].map((which) => {
    const start = BigInt(`0x${seeded(`${name} ${which}`, bits / 16).toString('hex')}`);
    let prime = start | (3n << BigInt(bits / 2 - 2)) | 1n;
    while (prime % e === 1n || !checkPrimeSync(prime)) prime += 2n;
    return prime;
  });
  const d = inverse(e, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const members = Object.entries(numbers).map(([member, number]) => {
    const hex = number.toString(16);
    return [member, Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex').toString('base64url')];
  });
  const key = { kty: 'RSA', ...Object.fromEntries(members) };
  return pair(createPrivateKey({ key, format: 'jwk' }));
}

async function mlkem(name) {
  const kem = KEM_MLKEM768_X25519();
  const { publicKey, privateKey } = await kem.DeriveKeyPair(seeded(name, 32), true);
  const pub = Buffer.from(await kem.SerializePublicKey(publicKey)).toString('base64url');
  const priv = Buffer.from(await kem.SerializePrivateKey(privateKey)).toString('base64url');
  const jwk = { kty: 'AKP', alg: 'MLKEM768-X25519', pub };
  return { publicKey: JSON.stringify(jwk), privateKey: JSON.stringify({ ...jwk, priv }) };
}

const shared = JSON.stringify({ kty: 'oct', k: seeded('aes-kw', 32).toString('base64url') });

export const recipients = {
  rsa: rsa('rsa'),
  x25519: okp('x25519', '6e'),
  p256: p256('p256'),
  mlkem768x25519: await mlkem('mlkem768x25519'),
  'aes-kw': { publicKey: shared, privateKey: shared },
};

export const senders = {
  ed25519: okp('sender ed25519', '70'),
  p256: p256('sender p256'),
  rsa: rsa('sender rsa'),
};

export const stranger = { rsa: rsa('stranger rsa'), ed25519: okp('stranger ed25519', '70') };

export const { publicKey: to, privateKey: key } = recipients.rsa;
export const { privateKey: signWith, publicKey: signedBy } = senders.ed25519;

const mask = (bytes) => seeded('kms', 32).map((byte, i) => byte ^ bytes[i]);

/** A stand-in for a KMS. Its wrap is a mere mask, so a spec can also use it to learn a file key. */
export const kms = { type: 'example.com/kms', keyId: 'keys/7', wrap: mask, unwrap: mask };
