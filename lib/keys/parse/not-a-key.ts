/* eslint-disable no-control-regex -- some of these patterns describe binary files */
// Names the files that are mistaken for a key, and says how to get a key out of each.
import type { SealpackError } from '../../errors.js';
import { latin1, type Bytes } from '../../util/bytes.js';
import { invalidKey, unsuitableKey } from '../key.js';

type Look = readonly [pattern: RegExp, what: string, remedy: string];

const KEYGEN = 'Make a key with "sealpack keygen"';

const BINARY: readonly Look[] = [
  [
    /^(\xfe\xed\xfe\xed|\xce{4})\0\0\0/,
    'a Java keystore',
    'Take the key out with "keytool -importkeystore -srckeystore FILE -destkeystore NEW.p12", ' +
      'and then "openssl pkcs12 -nocerts -in NEW.p12"',
  ],
  [
    /^0(\x80|\x81.|\x82..|\x83...)\x02\x01\x030/s,
    'a PKCS#12 bundle',
    'Take the key out with "openssl pkcs12 -nocerts -in FILE"',
  ],
  [
    /^0.{1,4}\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07/s,
    'a PKCS#7 bundle',
    'Take the certificate out with "openssl pkcs7 -print_certs -inform DER -in FILE"',
  ],
  [/^.{16}\x89sealpk/s, 'a package, not a key', 'Check the order of the arguments'],
];

const TEXT: readonly Look[] = [
  [
    /-----BEGIN (NEW )?CERTIFICATE REQUEST/,
    'a certificate request',
    'Take the key out with "openssl req -pubkey -noout -in FILE"',
  ],
  [
    /-----BEGIN PKCS7/,
    'a PKCS#7 bundle',
    'Take the certificate out with "openssl pkcs7 -print_certs -in FILE"',
  ],
  [
    /PuTTY-User-Key/,
    'a PuTTY key',
    'Convert it with "puttygen FILE -O private-openssh -o NEW", or export it from PuTTYgen',
  ],
  [
    /^SSHKRL\b/,
    "a binary key revocation list (KRL) of OpenSSH's",
    'Give a text file of the revoked public keys, one on each line',
  ],
  [
    /^(\d+ |hash: )?SHA256:[a-z\d+/]{43}/i,
    'an OpenSSH fingerprint, not a key',
    'Give the public key itself, as in its .pub file',
  ],
  [/BEGIN PGP/, 'an OpenPGP key', KEYGEN],
  [/AGE-(SECRET-KEY|PLUGIN)-|^age1\w+ *$/m, 'an age key', `${KEYGEN}, or use an SSH key for both`],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer', 'Fetch the file with "git lfs pull"'],
  [/^<(!doctype html|html)/i, 'an HTML page', 'Download the raw file'],
  [
    /^ *(#|;|\/\/).*(-----BEGIN .*(KEY|CERTIFICATE)-|"kty"|(ssh|ecdsa)-\S+ AAAA)/m,
    'a file whose keys are all commented out',
    'Take one out of its comment',
  ],
  [/-----BEGIN /, 'PEM text that holds no key or certificate', 'Pass the key itself'],
  [
    /\b(BEGIN|END) [A-Z\d ]{0,30}(KEY|CERTIFICATE)\b/,
    'a key whose BEGIN line is missing or changed',
    'Copy it again, whole, and not through a word processor',
  ],
  [
    /[{,]\s*['"]?(kty|crv|pub)\b/i,
    'a JWK that is not valid JSON, or has no "kty"',
    'Write its names in lower case and in double quotes',
  ],
];

/** In hex, base64 or base64url. */
const ENCODED_32_BYTES = /^([\da-f]{64}|[a-z\d+/]{43}=|[\w-]{43})$/i;

/** Refuses the binary files that would otherwise pass for damaged DER. */
export function refuseContainer(bytes: Bytes): void {
  const refusal = named(BINARY, latin1(bytes.subarray(0, 24)));
  if (refusal) throw refusal;
}

/** The error for `saved`, in whose `text` no key was found. */
export function notAKey(saved: string | Bytes, text: string): SealpackError {
  const refusal = named(TEXT, text);
  if (refusal) return refusal;
  if ((typeof saved !== 'string' && saved.length === 32) || ENCODED_32_BYTES.test(text)) {
    return invalidKey(
      'These 32 bytes could be a public key or a secret. Pass a JWK or a KeyObject, which say ' +
        'which: for a shared key, createSecretKey(bytes).',
    );
  }
  if (typeof saved === 'string' && /^.{0,1024}$/.test(saved) && /[/\\]|\.\w{2,6}$/.test(saved)) {
    return invalidKey(
      'This looks like a file path, not a key. Pass the content: await readFile(path).',
    );
  }
  if (text === '') {
    return invalidKey('This key is empty. Check the file or variable that holds it.');
  }
  return invalidKey(
    'This is not a key in PEM, DER, JWK or OpenSSH form. Check the file, or make one with ' +
      '"sealpack keygen".',
  );
}

function named(looks: readonly Look[], text: string): SealpackError | undefined {
  const look = looks.find(([pattern]) => pattern.test(text));
  return look && unsuitableKey(`This is ${look[1]}. ${look[2]}.`);
}
