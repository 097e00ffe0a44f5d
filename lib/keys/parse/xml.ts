// The <RSAKeyValue> of .NET's ToXmlString, which is a JWK's numbers under other names.
import { damagedKey } from '../key.js';
import { numbered, OTHER_KEY, type Finding } from './found-key.js';
import { readJwk } from './jwk.js';

const ELEMENTS = {
  n: 'Modulus',
  e: 'Exponent',
  d: 'D',
  p: 'P',
  q: 'Q',
  dp: 'DP',
  dq: 'DQ',
  qi: 'InverseQ',
};

/** The keys in some XML. It may be escaped, as in a web.config, and its names may have a prefix. */
export function findInXml(text: string): Finding {
  const xml = text
    .replace(/<!--.*?(-->|$)/gs, '')
    .replaceAll('&lt;', '<')
    .replaceAll('&gt;', '>')
    .replace(/&#(x[ad]|1[03]);/gi, '')
    .replace(/<(\/?)\w+:/g, '<$1');
  const keys = xml.split('<RSAKeyValue').slice(1);
  return {
    keys: numbered(keys.map((key) => ({ read: async () => readJwk(toJwk(key)) }))),
    // More end tags than start tags: a key was cut at its start.
    passedOver: xml.split('</RSAKeyValue').length > keys.length + 1 ? [OTHER_KEY] : [],
  };
}

function toJwk(xml: string): object {
  if (!xml.includes('</RSAKeyValue')) throw damagedKey();
  const jwk: Record<string, string> = { kty: 'RSA' };
  for (const [name, element] of Object.entries(ELEMENTS)) {
    const base64 = RegExp(`<${element}>([^<]+)</`).exec(xml)?.[1]?.replace(/\s/g, '');
    if (!base64) continue;
    // Any bytes pass for an RSA number, so only the length of its base64 shows a lost character.
    if (base64.length % 4 > 0) throw damagedKey();
    jwk[name] = base64;
  }
  return jwk;
}
