import { isRecord } from '../../util/arguments.js';
import { concat, uint } from '../../util/bytes.js';
import { damagedKey, invalidKey, member, unsupportedKey, type KeyParts } from '../key.js';
import { importMlkem, MLKEM_ALG } from '../recipients/mlkem768x25519.js';
import type { Purpose } from '../traits.js';
import { numbered, OTHER_KEY, type Finding, type FoundKey } from './found-key.js';
import {
  fieldElement,
  importCurve25519,
  importP256,
  importRsa,
  importShared,
  RSA_NUMBERS,
} from './import.js';
import { unescape } from './saved-text.js';

/** The keys of one JSON object or several, as they stand or from inside a quoted string. */
export function findInJson(text: string): Finding {
  const [start, end] = [text.indexOf('{'), text.lastIndexOf('}') + 1];
  const objects = text.slice(start, end);
  // JSON outside the outermost braces: another key stands there, and has lost a brace.
  const hasOther = /"kty\\?"|\{\s*\\?"/.test(`${text.slice(0, start)} ${text.slice(end)}`);
  for (const json of [objects, unescape(objects), unescape(objects).replaceAll('\\"', '"')]) {
    try {
      const values = JSON.parse(`[${json.replace(/\}\s*\{/g, '},{')}]`) as unknown[];
      if (values.length > 0)
        return { keys: findInJwks(values), passedOver: hasOther ? [OTHER_KEY] : [] };
    } catch {
      // The parser's error quotes its input, which may be a secret, so it is not kept as a `cause`.
    }
  }
  throw invalidKey(
    'This JWK is damaged or cut short: it is not valid JSON. Check its commas and quotes.',
  );
}

/** The keys of some JWKs and JWK sets. A set is a list even if it has only one key. */
export function findInJwks(values: readonly unknown[]): FoundKey[] {
  const jwks = values.flatMap((value) => (isSet(value) ? value.keys : [value]));
  const found = jwks.map((jwk) => ({ read: () => readJwk(jwk) }));
  return numbered(found, values.length > 1 || values.some(isSet));
}

export function isSet(value: unknown): value is { keys: unknown[] } {
  return isRecord(value) && Array.isArray(value.keys);
}

export async function readJwk(jwk: unknown): Promise<KeyParts> {
  if (!isRecord(jwk)) throw damagedKey();
  const { kty, crv, alg } = jwk;
  const bytes = (name: string) => member(jwk, name);
  // Some writers give the members that a key lacks as null.
  const optional = (name: string) => (typeof jwk[name] === 'string' ? bytes(name) : undefined);

  if (kty === 'oct') return importShared(bytes('k'));
  if (kty === 'AKP' && alg === MLKEM_ALG) return importMlkem(bytes('pub'), optional('priv'));
  if (kty === 'OKP' && (crv === 'X25519' || crv === 'Ed25519')) {
    return importCurve25519(crv === 'X25519' ? 'x25519' : 'ed25519', optional('x'), optional('d'));
  }
  if (kty === 'EC' && crv === 'P-256') {
    const point = concat([uint(4, 1), fieldElement(bytes('x')), fieldElement(bytes('y'))]);
    return { ...(await importP256(point, optional('d'))), purpose: purposeOf(jwk) };
  }
  if (kty === 'RSA') {
    if (optional('d') && !optional('p')) {
      throw invalidKey('This private RSA key lacks its primes. Export it again, with all members.');
    }
    const names = optional('d') ? RSA_NUMBERS : ['n', 'e'];
    return { ...(await importRsa(names.map(bytes))), purpose: purposeOf(jwk) };
  }
  if (typeof kty === 'string' && kty !== '') {
    throw unsupportedKey('a JWK of another type or curve, or with a misspelt "kty" or "crv"');
  }
  throw invalidKey('This JSON has no "kty". Pass the JWK itself, not an object around it.');
}

function purposeOf({ use, key_ops: operations }: Record<string, unknown>): Purpose | undefined {
  const uses: unknown[] = [use, operations].flat();
  const signs = ['sig', 'sign', 'verify'].some((name) => uses.includes(name));
  const encrypts = ['enc', 'encrypt', 'decrypt', 'deriveBits'].some((name) => uses.includes(name));
  if (signs === encrypts) return undefined;
  return signs ? 'sign' : 'encrypt';
}
