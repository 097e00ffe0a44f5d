import type { CipherSuite, KEMFactory, Key, KeyPair } from 'hpke';
import { label } from '../../crypto/labels.js';
import { concat } from '../../util/bytes.js';
import { damagedKey, type LoadedKey } from '../key.js';
import { orUndefined, type RecipientType } from './recipient.js';

type Hpke = typeof import('hpke');

/** The suite for a KEM. Call it on first use: it loads the `hpke` package. */
export async function hpkeSuite(kem: (hpke: Hpke) => KEMFactory): Promise<CipherSuite> {
  const hpke = await import('hpke');
  return new hpke.CipherSuite(kem(hpke), hpke.KDF_HKDF_SHA256, hpke.AEAD_AES_256_GCM);
}

interface Kem {
  suite(): Promise<CipherSuite>;
  publicKey(key: LoadedKey): Promise<Key>;
  privateKey(key: LoadedKey): Promise<Key>;
}

/** HPKE in base mode. A wrap is the encapsulated key, then the ciphertext. */
export function hpkeRecipient(kem: Kem): RecipientType {
  return {
    async wrap(key, fileKey) {
      const [suite, publicKey] = await Promise.all([kem.suite(), kem.publicKey(key)]);
      const sealed = await suite.Seal(publicKey, fileKey, { info: label(key.type) }).catch(() => {
        throw damagedKey();
      });
      return concat([sealed.encapsulatedSecret, sealed.ciphertext]);
    },

    async unwrap(key, wrapped) {
      const suite = await kem.suite();
      // The whole pair: hpke cannot get the public half from a key that it cannot export.
      const pair: KeyPair = {
        publicKey: await kem.publicKey(key),
        privateKey: await kem.privateKey(key),
      };
      const encapsulated = wrapped.slice(0, suite.KEM.Nenc);
      const ciphertext = wrapped.slice(suite.KEM.Nenc);
      return orUndefined(suite.Open(pair, encapsulated, ciphertext, { info: label(key.type) }));
    },
  };
}
