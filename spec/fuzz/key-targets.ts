import { createPrivateKey, createPublicKey } from 'node:crypto';
import { p256 } from '@noble/curves/nist.js';
import fc from 'fast-check';
import { decrypt, encrypt, loadKey, readHeader } from 'sealpack';
import {
  bitString,
  encode,
  integer,
  objectId,
  OCTET_STRING,
  sequence,
  TAGGED_0,
} from '../../lib/keys/parse/der.ts';
import { toPem } from '../../lib/keys/parse/pem.ts';
import { uint } from '../support/forge.ts';
import { asXml } from '../support/key-forms.ts';
import { kms, recipients, seeded, senders } from '../support/keys.ts';
import { asSsh, sshArmour } from '../support/ssh.ts';
import { LIST_TARGET } from './key-lists.ts';
import { bytes, mutated } from './mutate.ts';

const pairs = [recipients.rsa, recipients.x25519, recipients.p256, senders.ed25519];
const privateKeys = pairs.map((pair) => createPrivateKey(pair.privateKey));
const keyObjects = [...privateKeys, ...privateKeys.map((key) => createPublicKey(key))];
const containers = (format) => [
  ...keyObjects.map((key) =>
    key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format }),
  ),
  privateKeys[0].export({ type: 'pkcs1', format }),
  privateKeys[2].export({ type: 'sec1', format }),
  ...['aes-256-cbc', 'des-ede3-cbc'].map((cipher) =>
    privateKeys[1].export({ type: 'pkcs8', format, cipher, passphrase: 'x' }),
  ),
];
const jwks = [
  ...keyObjects.map((key) => key.export({ format: 'jwk' })),
  ...[recipients.mlkem768x25519, recipients['aes-kw']].map((pair) => JSON.parse(pair.privateKey)),
];
const keyTexts = [
  ...containers('pem'),
  privateKeys[2].export({ type: 'sec1', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' }),
  ...jwks.map((jwk) => JSON.stringify(jwk)),
];
const changedJwks = fc.constantFrom(...jwks).chain((jwk) =>
  fc
    .tuple(
      fc.constantFrom(...Object.keys(jwk), 'keys', 'use', 'key_ops'),
      fc.oneof(
        fc.jsonValue(),
        bytes(40).map((value) => Buffer.from(value).toString('base64url')),
      ),
    )
    .map(([name, value]) => ({ ...jwk, [name]: value })),
);

const sshKeys = Object.values(senders).map(({ privateKey }) => asSsh(privateKey));
const sshLines = sshKeys.map(({ line }) => line);
const sshData = fc
  .constantFrom(...sshKeys)
  .chain(({ line, data }) =>
    mutated([data]).map((changed) => `${line.split(' ')[0]} ${changed.toString('base64')}`),
  );
const sshFiles = mutated(sshKeys.map(({ file }) => file)).map(sshArmour);
const lockedSshFiles = mutated(
  ['aes256-ctr', 'aes128-cbc', 'aes256-gcm@openssh.com'].map(
    (cipher) => asSsh(senders.ed25519.privateKey, { cipher }).file,
  ),
).map(sshArmour);
const keyLists = [
  `# team\n${sshLines[0]} a\nfrom="::1",command="\\"#" ${sshLines[1]} b\n`,
  `---- BEGIN SSH2 PUBLIC KEY ----\nComment: a\\\nb\n${sshLines[0].split(' ')[1]}\n---- END SSH2 PUBLIC KEY ----\n`,
  `${senders.ed25519.publicKey}${sshLines[0]}\n${senders.p256.publicKey}`,
  JSON.stringify({ keys: jwks.slice(5, 8) }),
  `# ${JSON.stringify(jwks[6])}\n// {}\n${JSON.stringify(jwks[7])}\n${asXml(jwks[4])}`,
];
const signed = await encrypt('', { to: kms, signWith: senders.ed25519.privateKey });

const { p, a, b, n } = p256.Point.CURVE();
const number = (value) => uint(value, 32);
const curve = sequence(
  integer(uint(1, 1)),
  sequence(objectId('2a8648ce3d0101'), integer(number(p))),
  sequence(encode(OCTET_STRING, number(a)), encode(OCTET_STRING, number(b))),
  encode(OCTET_STRING, p256.Point.BASE.toBytes()),
  integer(number(n)),
);
const scalar = seeded('p256', 32);
const rareSpki = sequence(
  sequence(objectId('2a8648ce3d0201'), curve),
  bitString(p256.getPublicKey(scalar)),
);
const rareP256 = [
  rareSpki,
  sequence(integer(uint(1, 1)), encode(OCTET_STRING, scalar), encode(TAGGED_0, curve)),
];
const [blank, name] = [sequence(), sequence(integer(scalar))];
const certificate = sequence(
  sequence(blank, name, blank, name, rareSpki),
  blank,
  bitString(scalar),
);
const chains = mutated([certificate]).map((changed) =>
  [changed, changed].map((der) => toPem('CERTIFICATE', der)).join(''),
);

/** A key that is read must also work, or be refused when it is used. */
async function useKey(input) {
  const key = await loadKey(input, { passphrase: 'x' });
  if (key.type === 'ed25519') return encrypt('x', { to: kms, signWith: key });
  const sealed = await encrypt('x', { to: key });
  if (!key.isPrivate) return;
  await decrypt(sealed, { key }).catch((error) => {
    throw new Error('A key cannot open what was sealed to it.', { cause: error });
  });
}

/** One target for each parser of keys, in the form of `TARGETS`. */
export const KEY_TARGETS = {
  'a key in DER': [0.1, mutated(containers('der')), useKey],
  'a key as text': [
    0.1,
    fc.oneof(mutated(keyTexts), mutated(keyTexts).map(String), fc.string()),
    useKey,
  ],
  'a key as a JWK object': [0.04, changedJwks, useKey],
  'an OpenSSH key': [0.05, fc.oneof(sshData, sshFiles), useKey],
  'an encrypted OpenSSH key': [0.015, lockedSshFiles, useKey],
  'a list of keys': [0.03, mutated(keyLists), (signedBy) => readHeader(signed, { signedBy })],
  'a list of keys, which trusts exactly those that were built in': LIST_TARGET,
  'a key in XML': [0.02, mutated([jwks[0], jwks[4]].map((jwk) => asXml(jwk))), useKey],
  'a rare form of P-256': [0.03, mutated(rareP256), useKey],
  'a chain of certificates': [0.01, chains, useKey],
};
