import type { Backend } from '../crypto/backend.js';
import { toBase64url, utf8 } from '../util/bytes.js';

/** The key id of RFC 7638. `jwk` has only the required members, in lexical order. */
export async function thumbprint(backend: Backend, jwk: object): Promise<string> {
  return toBase64url(await backend.sha256(utf8(JSON.stringify(jwk))));
}
