import { vector } from '../format/fields.js';
import { concat, toBase64, utf8 } from '../util/bytes.js';
import { hasPemForm, jwkText } from './generate.js';
import { invalidKey, member, type LoadedKey } from './key.js';
import { WEB_CRYPTO_FORMS } from './parse/import.js';
import { toPem } from './parse/pem.js';

/**
 * A key's public half as text, in a form that receives packages exactly if the key can open them.
 *
 * @throws `INVALID_KEY` for a shared key.
 */
export async function publicHalf(key: LoadedKey): Promise<string> {
  const { type, publicJwk } = key;
  const receives = key.recipientId !== undefined;
  if (type === 'aes-kw') {
    throw invalidKey(
      'An aes-kw key is one shared secret, and has no public half. Make a pair with ' +
        '"sealpack keygen".',
    );
  }
  if (!hasPemForm(type)) return jwkText(publicJwk);
  if (type === 'ed25519' && receives) {
    const data = concat([vector(utf8('ssh-ed25519'), 4), vector(member(publicJwk, 'x'), 4)]);
    return `ssh-ed25519 ${toBase64(data)}\n`;
  }
  // As PEM, an RSA or P-256 key that only signs would invite packages that it refuses to open.
  if (type !== 'ed25519' && !receives) return jwkText({ ...publicJwk, use: 'sig' });

  const { algorithm, publicUsages } = WEB_CRYPTO_FORMS[type];
  const spki = await crypto.subtle.exportKey('spki', await key.publicKey(algorithm, publicUsages));
  return toPem('PUBLIC KEY', new Uint8Array(spki));
}
