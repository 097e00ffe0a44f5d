import type { Hasher } from '../crypto/backend.js';
import { toBase64url, utf8 } from '../util/bytes.js';

/** 32 bytes in base64url, whose last character has two bits of padding. */
export const KEY_ID = /^[\w-]{42}[AEIMQUYcgkosw048]$/;

/** The key id of RFC 7638. `jwk` has only the required members, in lexical order. */
export async function thumbprint(backend: Hasher, jwk: object): Promise<string> {
  return toBase64url(await backend.sha256(utf8(JSON.stringify(jwk))));
}
