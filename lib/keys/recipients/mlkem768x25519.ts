import { webBackend } from '../../crypto/web-backend.js';
import { lazy } from '../../util/async.js';
import { EMPTY, toBase64url, type Bytes } from '../../util/bytes.js';
import { damagedKey, failedWith, member, type KeyParts, type PublicJwks } from '../key.js';
import { hpkeRecipient, hpkeSuite } from './hpke.js';

export const MLKEM_ALG = 'MLKEM768-X25519';

const PUBLIC_KEY_LENGTH = 1216;
const SEED_LENGTH = 32;

const loadSuite = lazy(async () => {
  const { KEM_MLKEM768_X25519 } = await import('@panva/hpke-noble');
  return hpkeSuite(() => KEM_MLKEM768_X25519);
});

/** ML-KEM runs in JavaScript, and is slow until it is compiled. So a page gets a turn before each use. */
async function suite() {
  const hpke = await loadSuite();
  await webBackend.nextTurn();
  return hpke;
}

export const mlkem768x25519 = hpkeRecipient({
  suite,
  publicKey: async (key) => (await suite()).DeserializePublicKey(member(key.publicJwk, 'pub')),
  privateKey: (key) => key.secretKey({ name: MLKEM_ALG }, []),
});

/** From a public key and, for a private key, its seed. WebCrypto lacks this type. */
export async function importMlkem(publicKey: Bytes, seed: Bytes | undefined): Promise<KeyParts> {
  if (publicKey.length !== PUBLIC_KEY_LENGTH || (seed && seed.length !== SEED_LENGTH)) {
    throw damagedKey();
  }
  const secret = seed && { handle: await importSeed(publicKey, seed) };
  return { type: 'mlkem768x25519', publicJwk: toPublicJwk(publicKey), secret };
}

export async function generateMlkemJwks(): Promise<{ publicJwk: object; privateJwk: object }> {
  const hpke = await suite();
  const { publicKey, privateKey } = await hpke.GenerateKeyPair(true);
  const publicJwk = toPublicJwk(await hpke.SerializePublicKey(publicKey));
  const priv = toBase64url(await hpke.SerializePrivateKey(privateKey));
  return { publicJwk, privateJwk: { ...publicJwk, priv } };
}

function toPublicJwk(publicKey: Uint8Array): PublicJwks['mlkem768x25519'] {
  return { alg: MLKEM_ALG, kty: 'AKP', pub: toBase64url(publicKey) };
}

/** Tries the pair once: sealing to a private key whose public half is damaged would lose content. */
async function importSeed(publicBytes: Bytes, seed: Bytes): Promise<CryptoKey> {
  const hpke = await suite();
  try {
    const publicKey = await hpke.DeserializePublicKey(publicBytes);
    const privateKey = await hpke.DeserializePrivateKey(seed, false);
    const { encapsulatedSecret, ciphertext } = await hpke.Seal(publicKey, EMPTY);
    await webBackend.nextTurn();
    await hpke.Open({ publicKey, privateKey }, encapsulatedSecret, ciphertext);
    // The library's own class, which has the members of a CryptoKey.
    return privateKey as CryptoKey;
  } catch (error) {
    return failedWith('mlkem768x25519')(error);
  }
}
