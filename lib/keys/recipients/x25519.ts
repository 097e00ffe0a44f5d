import { lazy } from '../../util/async.js';
import { hpkeRecipient, hpkeSuite } from './hpke.js';

const ALGORITHM = { name: 'X25519' };

export const x25519 = hpkeRecipient({
  suite: lazy(() => hpkeSuite((hpke) => hpke.KEM_DHKEM_X25519_HKDF_SHA256)),
  publicKey: (key) => key.publicKey(ALGORITHM, []),
  privateKey: (key) => key.secretKey(ALGORITHM, ['deriveBits']),
});
