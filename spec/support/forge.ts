// The format once more, in plain node:crypto calls, to make the packages that sealpack never would.
import {
  createCipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  hkdfSync,
  sign,
} from 'node:crypto';
import { CHUNK, cut } from './helpers.ts';
import { kms, seeded, senders } from './keys.ts';

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const sha256 = (...parts) =>
  createHash('sha256')
    .update(join(...parts))
    .digest();
const derive = (fileKey, label) =>
  Buffer.from(hkdfSync('sha256', fileKey, '', `sealpack/v1/${label}`, 32));
const MARKER = Buffer.from('\x89sealpk\x01', 'latin1');

export const uint = (value, width) =>
  Buffer.from(
    BigInt(value)
      .toString(16)
      .padStart(width * 2, '0'),
    'hex',
  );
export const vector = (bytes, width) => join(uint(Buffer.from(bytes).length, width), bytes);

function gcm(key, nonce, bytes) {
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  return join(cipher.update(bytes), cipher.final(), cipher.getAuthTag());
}

const rawKey = (pem) => createPublicKey(pem).export({ type: 'spki', format: 'der' }).subarray(-32);
const ONE_TIME = createPrivateKey({
  key: join(Buffer.from('302e020100300506032b657004220420', 'hex'), seeded('one-time', 32)),
  type: 'pkcs8',
  format: 'der',
});

export const senderField = (type, publicKey) =>
  join([type], vector(publicKey, 2), rawKey(ONE_TIME));

/**
 * A header with a true MAC, for `kms`. Any field can be given as raw bytes. `signed` has
 * `senders.ed25519` sign it.
 */
export function forge(fields = {}) {
  const { flag = 'SEALPACK', size, metadata = '', privateJson, signed } = fields;
  const fileKey = fields.fileKey ?? seeded('file key', 32);
  const sealedJson =
    privateJson && gcm(derive(fileKey, 'private-metadata'), Buffer.alloc(12), privateJson);
  const manifest = vector(
    join(
      fields.sizeField ?? (size === undefined ? [0] : join([1], uint(size, 8))),
      vector(metadata, 4),
      vector(fields.privateField ?? sealedJson ?? '', 4),
      fields.sender ?? (signed ? senderField(1, rawKey(senders.ed25519.publicKey)) : [0]),
      fields.afterManifest ?? '',
    ),
    4,
  );
  const paddedFlag = Buffer.from(flag.padEnd(8, '\0'), 'latin1');
  const context = sha256(paddedFlag, MARKER, manifest);
  const salt = seeded('salt', 24);
  const keys = bodyKeys(fileKey, salt, context);
  const commitment = fields.commitment ?? keys.commitment;
  const message = join('sealpack/v1/header', context, salt, commitment);
  const signature =
    fields.signature ?? (signed ? sign(null, message, senders.ed25519.privateKey) : '');
  const entries = fields.recipients ?? [[kms.type, kms.keyId, kms.wrap(fileKey)]];
  const rest = join(
    MARKER,
    manifest,
    salt,
    commitment,
    vector(signature, 2),
    uint(entries.length, 2),
    ...entries.map(([type, id, wrapped]) =>
      join(vector(type, 1), vector(id, 2), vector(wrapped, 2)),
    ),
  );
  const after = fields.afterMac ?? '';
  const start = join(
    paddedFlag,
    (rest.length + 32 + after.length).toString(16).padStart(8, '0'),
    rest,
  );
  const mac = createHmac('sha256', derive(fileKey, 'mac')).update(start).digest();

  return {
    header: join(start, mac, after),
    chunk: keys.chunk,
    chunks: keys.chunks,
    /** Chunks, and their signature as segment `index`. */
    segment(index, last, chunks, boundTo = context) {
      const signedBytes = join(
        'sealpack/v1/segment',
        boundTo,
        uint(index, 8),
        [+last],
        sha256(chunks),
      );
      return join(chunks, sign(null, signedBytes, ONE_TIME));
    },
  };
}

function bodyKeys(fileKey, salt, context) {
  const info = join('c2sp.org/chunked-encryption@v1+AEAD_AES_256_GCM\0', salt, context);
  const hmac = (...parts) =>
    createHmac('sha512', derive(fileKey, 'body'))
      .update(join(...parts))
      .digest();
  const derived = join(hmac(info, [1]), hmac(hmac(info, [1]), info, [2]));
  const baseNonce = BigInt(`0x${derived.subarray(32, 44).toString('hex')}`);
  const chunk = (index, bytes) =>
    gcm(derived.subarray(0, 32), uint(baseNonce ^ BigInt(index), 12), bytes);
  const chunks = (bytes) => {
    const pieces = [...cut(bytes, CHUNK), ...(bytes.length % CHUNK ? [] : [Buffer.alloc(0)])];
    return Buffer.concat(pieces.map((piece, index) => chunk(index, piece)));
  };
  return { commitment: derived.subarray(44, 76), chunk, chunks };
}

/** What a co-recipient can do with a real package: make true chunks of any plaintext. */
export function chunksUnder(sealed, fileKey, bytes) {
  const manifestEnd = 28 + sealed.readUInt32BE(24);
  const context = sha256(sealed.subarray(0, 8), sealed.subarray(16, manifestEnd));
  return bodyKeys(fileKey, sealed.subarray(manifestEnd, manifestEnd + 24), context).chunks(bytes);
}
