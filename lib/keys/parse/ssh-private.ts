// OpenSSH's private key file, as its PROTOCOL.key describes it. Loaded only for such a file.
import { concat, latin1, utf8, type Bytes } from '../../util/bytes.js';
import { invalidKey, type KeyContext, type KeyParts } from '../key.js';
import { requirePassphrase, wrongPassphrase } from '../passphrase.js';
import { damagedSshKey, readSshKey, readSshPublicKey, SshReader } from './ssh-key.js';

const MAGIC = 'openssh-key-v1\0';
/** ssh-keygen takes 16 or 24. The rounds hold up the thread, for about 20 ms each. */
const MAX_ROUNDS = 1024;
const BLOCK_LENGTH = 16;

/** Reads the content of an `OPENSSH PRIVATE KEY` block. */
export async function readSshPrivateKey(file: Bytes, context: KeyContext): Promise<KeyParts> {
  const fields = new SshReader(file);
  if (latin1(fields.bytes(MAGIC.length)) !== MAGIC) throw damagedSshKey();
  const [cipher, kdf, kdfOptions] = [fields.name(), fields.name(), fields.field()];
  if (fields.uint32() !== 1) throw damagedSshKey();
  // The public half is in the clear, so a key that cannot be used is refused with no passphrase.
  const { publicJwk } = await readSshPublicKey(fields.field());

  let section = fields.field();
  if (cipher !== 'none') {
    if (kdf !== 'bcrypt') throw damagedSshKey();
    // A GCM tag follows the section.
    section = await decryptSection(concat([section, fields.rest]), cipher, kdfOptions, context);
  } else if (!startsTwice(section)) {
    throw damagedSshKey();
  }

  const parts = await readSshKey(new SshReader(section.subarray(8)), 'private');
  if (JSON.stringify(parts.publicJwk) !== JSON.stringify(publicJwk)) throw damagedSshKey();
  return parts;
}

/** The private section starts with one random number twice, which shows a right passphrase. */
function startsTwice(section: Bytes): boolean {
  const fields = new SshReader(section);
  return fields.uint32() === fields.uint32();
}

async function decryptSection(
  encrypted: Bytes,
  cipher: string,
  kdfOptions: Bytes,
  context: KeyContext,
): Promise<Bytes> {
  const [, bits, mode] = /^aes(128|256)-(ctr|cbc|gcm)(@openssh\.com)?$/.exec(cipher) ?? [];
  if (!mode) {
    throw invalidKey(
      'This OpenSSH key is encrypted with a cipher other than AES-128 or AES-256. Change that ' +
        'with "ssh-keygen -p -Z aes256-ctr -f FILE".',
    );
  }
  const options = new SshReader(kdfOptions);
  const [salt, rounds] = [options.field(), options.uint32()];
  if (rounds > MAX_ROUNDS) {
    throw invalidKey(
      `This OpenSSH key asks for over ${MAX_ROUNDS} rounds. Lower them with ` +
        '"ssh-keygen -p -a 100 -f FILE".',
    );
  }
  if (rounds === 0 || salt.length === 0 || encrypted.length % BLOCK_LENGTH > 0) {
    throw damagedSshKey();
  }

  const passphrase = requirePassphrase(context);
  const { default: bcrypt } = await import('bcrypt-pbkdf');
  const secret = utf8(passphrase);
  const keyLength = Number(bits) / 8;
  const derived = new Uint8Array(keyLength + (mode === 'gcm' ? 12 : BLOCK_LENGTH));
  if (bcrypt.pbkdf(secret, secret.length, salt, salt.length, derived, derived.length, rounds)) {
    throw wrongPassphrase(passphrase);
  }

  const [key, iv] = [derived.subarray(0, keyLength), derived.subarray(keyLength)];
  const section = await decryptAes(mode, key, iv, encrypted).catch((error: unknown) => {
    throw wrongPassphrase(passphrase, error);
  });
  if (!startsTwice(section)) throw wrongPassphrase(passphrase);
  return section;
}

async function decryptAes(mode: string, key: Bytes, iv: Bytes, encrypted: Bytes): Promise<Bytes> {
  const { subtle } = crypto;
  const name = `AES-${mode.toUpperCase()}`;
  const aes = await subtle.importKey('raw', key, name, false, ['encrypt', 'decrypt']);
  const blocks = [encrypted];
  if (mode === 'cbc') {
    // WebCrypto insists on PKCS#7 padding, which OpenSSH does not use, so append a block of it.
    const last = { name, iv: encrypted.subarray(-BLOCK_LENGTH) };
    blocks.push(new Uint8Array(await subtle.encrypt(last, aes, new Uint8Array(0))));
  }
  const algorithm = mode === 'ctr' ? { name, counter: iv, length: 128 } : { name, iv };
  return new Uint8Array(await subtle.decrypt(algorithm, aes, concat(blocks)));
}
