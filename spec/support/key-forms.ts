import { createPrivateKey, createPublicKey } from 'node:crypto';

export const privateJwk = (pem) => createPrivateKey(pem).export({ format: 'jwk' });
export const publicJwk = (pem) => createPublicKey(pem).export({ format: 'jwk' });

const ELEMENTS = {
  n: 'Modulus',
  e: 'Exponent',
  p: 'P',
  q: 'Q',
  dp: 'DP',
  dq: 'DQ',
  qi: 'InverseQ',
  d: 'D',
};

/** An RSA JWK as .NET's ToXmlString writes it. */
export function asXml(jwk, between = '') {
  const elements = Object.entries(ELEMENTS)
    .filter(([name]) => jwk[name])
    .map(
      ([name, tag]) => `<${tag}>${Buffer.from(jwk[name], 'base64url').toString('base64')}</${tag}>`,
    );
  return ['<RSAKeyValue>', ...elements, '</RSAKeyValue>'].join(between);
}

/** A JWK whose numbers start with a zero byte, as Java's BigInteger gives them. */
export function withLeadingZeros(jwk) {
  const padded = Object.entries(jwk).map(([name, value]) => [
    name,
    ['kty', 'crv'].includes(name)
      ? value
      : Buffer.concat([Buffer.of(0), Buffer.from(value, 'base64url')]).toString('base64url'),
  ]);
  return Object.fromEntries(padded);
}

/** Ways in which a key's text comes to be saved. */
export const SAVED = {
  'a BOM': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'big-endian UTF-16 with no BOM': (text) => Buffer.from(text, 'utf16le').swap16(),
  'UTF-16 that was read as UTF-8': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').toString(),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  indentation: (text) => text.replace(/^/gm, ' \t\u00a0'),
  'text above it': (text) =>
    Buffer.from(`0 days left: Schl\u00fcssel for the server, kept by the team\n${text}`, 'latin1'),
  'no-break spaces': (text) => Buffer.from(text.replaceAll(' ', '\u00a0')),
  'comments around it': (text) => `# For {staging}, not -----BEGIN ones\n${text}\n// {end}\n`,
  'single quotes': (text) => `'${text}'`,
  'JSON quoting': (text) => JSON.stringify(text),
  'line ends as \\n': (text) => text.replaceAll('\n', '\\n'),
  'line ends as \\\\r\\\\n': (text) => text.replaceAll('\n', '\\\\r\\\\n'),
  'line ends as spaces': (text) => text.replaceAll('\n', ' '),
  "PHP's JSON escapes": (text) => JSON.stringify(text).replaceAll('/', '\\/'),
  ".NET's JSON escapes": (text) => JSON.stringify(text).replaceAll('+', '\\u002B'),
  'base64 around it': (text) => btoa(text).replace(/.{76}/g, '$&\r\n'),
};
