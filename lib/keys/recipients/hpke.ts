import type { CipherSuite, KEMFactory, Key, KeyPair } from 'hpke';
import { label } from '../../crypto/labels.js';
import { retryingNewKey } from '../../crypto/web-crypto.js';
import { concat } from '../../util/bytes.js';
import { failedWith, type LoadedKey } from '../key.js';
import { orUndefined, type RecipientType } from './recipient.js';

type Hpke = typeof import('hpke');

/** The suite for a KEM. Call it on first use: it loads the `hpke` package. */
export async function hpkeSuite(kem: (hpke: Hpke) => KEMFactory): Promise<CipherSuite> {
  const [hpke] = await Promise.all([import('hpke'), requireOneRealm()]);
  return new hpke.CipherSuite(kem(hpke), hpke.KDF_HKDF_SHA256, hpke.AEAD_AES_256_GCM);
}

/** hpke hands WebCrypto bare ArrayBuffers. Were they refused, it would look like a damaged wrap. */
async function requireOneRealm(): Promise<void> {
  try {
    await crypto.subtle.digest('SHA-256', new ArrayBuffer(0));
  } catch (cause) {
    throw new TypeError(
      "WebCrypto refuses this environment's ArrayBuffer, as Node 20 does under jsdom. Run this " +
        'test in the "node" environment, or on Node 22 or later.',
      { cause },
    );
  }
}

interface Kem {
  suite(): Promise<CipherSuite>;
  publicKey(key: LoadedKey): Promise<Key>;
  privateKey(key: LoadedKey): Promise<Key>;
}

/** hpke takes only this realm's Uint8Array. Under jsdom, a TextEncoder gives another realm's. */
const own = (bytes: Uint8Array) => new Uint8Array(bytes);

const optionsOf = ({ type }: LoadedKey) => ({ info: own(label(type)) });

/** HPKE in base mode. A wrap is the encapsulated key, then the ciphertext. */
export function hpkeRecipient(kem: Kem): RecipientType {
  return {
    async wrap(key, fileKey) {
      const [suite, publicKey] = await Promise.all([kem.suite(), kem.publicKey(key)]);
      const seal = () => suite.Seal(publicKey, own(fileKey), optionsOf(key));
      const sealed = await retryingNewKey(seal).catch(failedWith(key.type));
      return concat([sealed.encapsulatedSecret, sealed.ciphertext]);
    },

    async unwrap(key, wrapped) {
      const suite = await kem.suite();
      // The whole pair: hpke cannot get the public half from a key that it cannot export.
      const pair: KeyPair = {
        publicKey: await kem.publicKey(key),
        privateKey: await kem.privateKey(key),
      };
      const encapsulated = own(wrapped.subarray(0, suite.KEM.Nenc));
      const ciphertext = own(wrapped.subarray(suite.KEM.Nenc));
      return orUndefined(suite.Open(pair, encapsulated, ciphertext, optionsOf(key)));
    },
  };
}
