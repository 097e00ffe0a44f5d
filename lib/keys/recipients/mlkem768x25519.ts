import { EMPTY, fromBase64, toBase64url, type Bytes } from '../../util/bytes.js';
import { lazy } from '../../util/async.js';
import { damagedKey, type Jwk, type KeyParts } from '../key.js';
import { hpkeRecipient, hpkeSuite } from './hpke.js';

export const MLKEM_ALG = 'MLKEM768-X25519';

const PUBLIC_KEY_LENGTH = 1216;
const SEED_LENGTH = 32;

const suite = lazy(async () => {
  const { KEM_MLKEM768_X25519 } = await import('@panva/hpke-noble');
  return hpkeSuite(() => KEM_MLKEM768_X25519);
});

export const mlkem768x25519 = hpkeRecipient({
  suite,
  publicKey: async ({ publicJwk }) =>
    (await suite()).DeserializePublicKey(fromBase64(publicJwk.pub as string)),
  privateKey: async ({ secretJwk }) =>
    (await suite()).DeserializePrivateKey(fromBase64(secretJwk?.priv as string)),
});

function toJwks(publicKey: Uint8Array, seed?: Uint8Array): { publicJwk: Jwk; privateJwk: Jwk } {
  const publicJwk = { alg: MLKEM_ALG, kty: 'AKP', pub: toBase64url(publicKey) };
  return { publicJwk, privateJwk: { ...publicJwk, ...(seed && { priv: toBase64url(seed) }) } };
}

/** Sealing to a private key whose public half is damaged would lose the content. */
async function checkHalves(publicKey: Bytes, seed: Bytes): Promise<void> {
  const hpke = await suite();
  try {
    const sealed = await hpke.Seal(await hpke.DeserializePublicKey(publicKey), EMPTY);
    const privateKey = await hpke.DeserializePrivateKey(seed, true);
    await hpke.Open(privateKey, sealed.encapsulatedSecret, sealed.ciphertext);
  } catch {
    throw damagedKey();
  }
}

export async function readMlkemJwk(publicKey: Bytes, seed: Bytes | undefined): Promise<KeyParts> {
  if (publicKey.length !== PUBLIC_KEY_LENGTH || (seed && seed.length !== SEED_LENGTH)) {
    throw damagedKey();
  }
  if (seed) await checkHalves(publicKey, seed);
  const { publicJwk, privateJwk } = toJwks(publicKey, seed);
  const secret = seed && { jwk: privateJwk };
  return { type: 'mlkem768x25519', publicJwk, secret, purpose: 'encrypt' };
}

export async function generateMlkemJwks(): Promise<{ publicJwk: Jwk; privateJwk: Jwk }> {
  const hpke = await suite();
  const { publicKey, privateKey } = await hpke.GenerateKeyPair(true);
  return toJwks(
    await hpke.SerializePublicKey(publicKey),
    await hpke.SerializePrivateKey(privateKey),
  );
}
