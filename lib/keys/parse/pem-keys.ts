// Which blocks of a PEM file are its keys.
import type { KeyContext, KeyParts } from '../key.js';
import { certificateOf, readDer } from './der-key.js';
import { decryptPem } from './encrypted.js';
import { numbered, OTHER_KEY, type FoundKey } from './found-key.js';
import { PEM_BLOCK, pemBlocks, toPem, type PemBlock } from './pem.js';

/** How DER or an OpenSSH key starts in base64: what is left of a key whose armour is damaged. */
const BARE_KEY = /(?<![\w+/])(M[A-I]|AAAA)[A-Za-z\d+/]{54}/;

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
  const publicKeys = [...labelled(/PUBLIC KEY$/).map(found), ...sshKeys];
  const certificates = labelled(/CERTIFICATE$/);
  const leaves = withoutIssuers(certificates).map(found);
  if (privateKeys.length > 0) {
    return { keys: numbered(privateKeys), passedOver: [...publicKeys, ...leaves] };
  }

  // Among public keys, these were meant as one more. An END too many has lost its BEGIN.
  const hasOther =
    labelled(/REQUEST|PKCS7|PGP|KEY(?<!PUBLIC KEY)|KEY./).length > 0 ||
    text.split('-----END ').length > blocks.length + 1 ||
    (sshKeys.length === 0 && BARE_KEY.test(text.replace(PEM_BLOCK, ' ')));
  return {
    keys: numbered(publicKeys.length > 0 ? publicKeys : certificates.slice(0, 1).map(found)),
    passedOver: hasOther ? [...leaves, OTHER_KEY] : leaves,
  };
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
