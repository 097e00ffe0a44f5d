// The numbers of an OpenSSH key, in the wire format of RFC 4251. Loaded only for such a key.
import type { SealpackError } from '../../errors.js';
import { latin1, toNumber, type Bytes } from '../../util/bytes.js';
import {
  damagedKey,
  decodeBase64,
  invalidKey,
  unsuitableKey,
  unsupportedKey,
  type KeyParts,
} from '../key.js';
import { crtExponent } from '../rsa-numbers.js';
import { importCurve25519, importP256, importRsa } from './import.js';
import { unescape } from './saved-text.js';

const CERTIFICATE = '-cert-v01@openssh.com';

/** Written for the type of an RFC 4716 block, which names it only in its data. */
export const UNNAMED_TYPE = 'ssh-key';
const KNOWN_TYPES = /^(ssh-(ed25519|rsa)|ecdsa-sha2-nistp256)(-cert-v01@openssh\.com)?$/;

const UNSUPPORTED = new Map([
  ['ssh-dss', 'an OpenSSH DSA key'],
  ['ecdsa-sha2-nistp384', 'an OpenSSH P-384 key'],
  ['ecdsa-sha2-nistp521', 'an OpenSSH P-521 key'],
]);

export function damagedSshKey(): SealpackError {
  return invalidKey(
    'This OpenSSH key is damaged or cut short. Copy it again, whole, as ssh-keygen wrote it.',
  );
}

/** Reads fields in order, and never past the end. */
export class SshReader {
  #rest: Bytes;

  constructor(bytes: Bytes) {
    this.#rest = bytes;
  }

  get rest(): Bytes {
    return this.#rest;
  }

  bytes(length: number): Bytes {
    if (length > this.#rest.length) throw damagedSshKey();
    const bytes = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return bytes;
  }

  uint32(): number {
    return toNumber(this.bytes(4));
  }

  /** A `string` or an `mpint`. */
  field(): Bytes {
    return this.bytes(this.uint32());
  }

  name(): string {
    return latin1(this.field());
  }
}

/** Reads the data of a public key's line. */
export async function readSshPublicKey(data: Bytes): Promise<KeyParts> {
  const fields = new SshReader(data);
  const parts = await readSshKey(fields, 'public');
  if (fields.rest.length > 0) throw damagedSshKey();
  return parts;
}

/**
 * Reads a line's type and base64, which must agree. To revoke, as in OpenSSH, a certificate stands
 * for the key inside it.
 */
export async function readSshLine(
  [, written = '', base64 = '']: readonly string[],
  use?: 'to revoke',
): Promise<KeyParts> {
  // In JSON that has real line ends, the data still has its escapes.
  const data = decodeBase64(unescape(base64).trim());
  const fields = new SshReader(data);
  const type = fields.name();
  // With no written type to compare, a damaged type looks like an unknown one, which revokes nothing.
  const isUnnamed = written === UNNAMED_TYPE && (!use || KNOWN_TYPES.test(type));
  if (!isUnnamed && type !== written.replace(/^rsa-sha2-\d+/, 'ssh-rsa')) throw damagedSshKey();
  if (!use || !type.endsWith(CERTIFICATE)) return readSshPublicKey(data);
  // A nonce stands before the key.
  fields.field();
  return readSshKey(fields, 'public', type.slice(0, -CERTIFICATE.length));
}

/** Reads a key's type, and the fields that follow from it. */
export async function readSshKey(
  fields: SshReader,
  half: 'public' | 'private',
  type = fields.name(),
): Promise<KeyParts> {
  const next = () => fields.field();
  const secret = () => (half === 'private' ? next() : undefined);
  switch (type) {
    case 'ssh-ed25519':
      // The private field is the seed, and then the public key again.
      return importSshEd25519(next(), secret()?.subarray(0, 32));
    case 'ecdsa-sha2-nistp256':
      if (fields.name() !== 'nistp256') throw damagedSshKey();
      return importP256(next(), secret());
    case 'ssh-rsa': {
      if (half === 'public') return importRsa([next(), next()].reverse());
      const [n, e, d, qi, p, q] = [next(), next(), next(), next(), next(), next()];
      return importRsa([n, e, d, p, q, crtExponent(d, p), crtExponent(d, q), qi]);
    }
    default:
      throw otherType(type, fields);
  }
}

/** Such a key also receives, as the X25519 key of "OpenSSH keys" in docs/format.md. */
async function importSshEd25519(publicKey: Bytes, seed: Bytes | undefined): Promise<KeyParts> {
  const signing = await importCurve25519('ed25519', publicKey, seed);
  const { ed25519 } = await import('@noble/curves/ed25519.js');
  let u: Bytes;
  try {
    u = ed25519.utils.toMontgomery(publicKey);
  } catch (error) {
    throw damagedKey(error);
  }
  const scalar = seed && ed25519.utils.toMontgomerySecret(seed);
  return { ...signing, x25519: await importCurve25519('x25519', u, scalar) };
}

function otherType(type: string, fields: SshReader): SealpackError {
  if (type.endsWith(CERTIFICATE)) {
    return unsuitableKey(
      'This is an OpenSSH certificate. Use the key that it was issued for: NAME.pub, not ' +
        'NAME-cert.pub.',
    );
  }
  if (type.startsWith('sk-')) {
    return unsuitableKey(
      'This is an OpenSSH hardware key (FIDO), which cannot decrypt, and signs only for SSH. ' +
        'Make a key with "ssh-keygen -t ed25519" or "sealpack keygen".',
    );
  }
  const kind = UNSUPPORTED.get(type);
  if (kind) return unsupportedKey(kind);
  const isWellFormed = /^[a-z][\w@.-]{2,63}$/.test(type) && fields.field().length > 0;
  return isWellFormed ? unsupportedKey(`an OpenSSH key of type ${type}`) : damagedSshKey();
}
