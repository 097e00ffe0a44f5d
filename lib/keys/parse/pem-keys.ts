// Which blocks of a PEM file are its keys.
import type { KeyContext, KeyParts } from '../key.js';
import { certificateOf, readDer } from './der-key.js';
import { decryptPem } from './encrypted.js';
import { numbered, OTHER_KEY, type FoundKey } from './found-key.js';
import { PEM_BLOCK, pemBlocks, toPem, type PemBlock } from './pem.js';

/** How key files start. Each length is a multiple of 3, so its base64 starts the file's base64. */
const FILE_STARTS = ['-----B', 'ssh', 'ecdsa-', 'openss', '{"kty"', '{"crv"'];

/** A key in base64: DER or an OpenSSH key whose armour is damaged, or a whole file. */
const BARE_STARTS = ['M[A-I]', 'AAAA', ...FILE_STARTS.map((start) => btoa(start))];
const BARE_KEY = RegExp(String.raw`(?<![\w+/])(?=${BARE_STARTS.join('|')})[A-Za-z\d+/]{56}`);

/**
 * The private keys in PEM text, else its public keys, else its first certificate. The others of a
 * chain are no list: an issuer is neither a recipient nor a sender.
 *
 * @param sshKeys - The public keys that stand between the blocks.
 */
export function findInPem(text: string, sshKeys: readonly FoundKey[]) {
  const blocks = pemBlocks(text);
  const labelled = (pattern: RegExp) => blocks.filter(({ label }) => pattern.test(label));
  const found = (block: PemBlock): FoundKey => ({ read: (context) => readBlock(block, context) });

  const privateKeys = labelled(/PRIVATE KEY$/).map(found);
  const publicKeys = mixedList(labelled(/PUBLIC KEY$/).map(found), sshKeys);
  const certificates = labelled(/CERTIFICATE$/);
  const leafBlocks = withoutIssuers(certificates);
  const leaves = leafBlocks.map(found);
  const issuers = certificates.filter((block) => !leafBlocks.includes(block)).map(found);
  if (privateKeys.length > 0) {
    return { keys: numbered(privateKeys), passedOver: [...publicKeys, ...leaves], issuers };
  }

  // Signs that the file was meant to hold one more key than can be read from it.
  const hasOther =
    // A block that holds a key in a form that is not read, or whose label is misspelt.
    labelled(/REQUEST|PKCS7|PGP|KEY(?<!PUBLIC KEY)|KEY./).length > 0 ||
    // More END lines than BEGIN lines: a block was cut at its start.
    text.split('-----END ').length > blocks.length + 1 ||
    // A key's base64 outside any block. In a list of OpenSSH keys, that line is refused already.
    (sshKeys.length === 0 && BARE_KEY.test(text.replace(PEM_BLOCK, ' ')));
  return {
    keys: numbered(publicKeys.length > 0 ? publicKeys : certificates.slice(0, 1).map(found)),
    passedOver: hasOther ? [...leaves, OTHER_KEY] : leaves,
    issuers,
  };
}

/** Joins the two forms in one list. PEM keys are named by their number, OpenSSH keys by their line. */
function mixedList(pemKeys: FoundKey[], sshKeys: readonly FoundKey[]): FoundKey[] {
  if (pemKeys.length === 0 || sshKeys.length === 0) return [...pemKeys, ...sshKeys];
  return [
    ...pemKeys.map((key, index) => ({ place: `PEM key ${index + 1}`, ...key })),
    ...sshKeys.map((key) => ({ ...key, place: key.place ?? 'the OpenSSH key' })),
  ];
}

async function readBlock(block: PemBlock, context: KeyContext): Promise<KeyParts> {
  const { der, dekInfo } = block.decode();
  if (block.label === 'OPENSSH PRIVATE KEY') {
    return (await import('./ssh-private.js')).readSshPrivateKey(der, context);
  }
  return readDer(dekInfo ? decryptPem(toPem(block.label, der, dekInfo), context) : der, context);
}

/** The certificates that have not issued another one of these. */
function withoutIssuers(blocks: readonly PemBlock[]): PemBlock[] {
  const names = blocks.map(namesOf);
  const issuers = new Set(names.map((one) => one && one.issuer !== one.subject && one.issuer));
  return blocks.filter((_, index) => !names[index] || !issuers.has(names[index].subject));
}

/** Undefined for a damaged certificate, which is refused only if it is the one to be used. */
function namesOf(block: PemBlock): { subject: string; issuer: string } | undefined {
  try {
    return certificateOf(block.decode().der);
  } catch {
    return undefined;
  }
}
