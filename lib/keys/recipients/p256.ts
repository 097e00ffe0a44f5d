import { lazy } from '../../util/async.js';
import { hpkeRecipient, hpkeSuite } from './hpke.js';

const ALGORITHM = { name: 'ECDH', namedCurve: 'P-256' };

export const p256 = hpkeRecipient({
  suite: lazy(() => hpkeSuite((hpke) => hpke.KEM_DHKEM_P256_HKDF_SHA256)),
  publicKey: (key) => key.publicKey(ALGORITHM, []),
  privateKey: (key) => key.secretKey(ALGORITHM, ['deriveBits']),
});
