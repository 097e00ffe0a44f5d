import { execFileSync, spawnSync } from 'node:child_process';
import { createCipheriv, createPrivateKey } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import bcrypt from 'bcrypt-pbkdf';
import { uint, vector } from './forge.ts';
import { needs } from './needs.ts';

/** Call it in a suite that uses {@link sshKeygen}. */
export function needsSshKeygen() {
  before(function () {
    needs(this, "OpenSSH's ssh-keygen", !spawnSync('ssh-keygen', ['-?']).error);
  });
}

/** A new pair from ssh-keygen. One round of its key derivation keeps specs quick. */
export function sshKeygen(flags, passphrase = '') {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-ssh-'));
  const path = join(folder, 'id');
  try {
    const common = ['-q', '-a', '1', '-C', 'me@example', '-N', passphrase, '-f', path];
    execFileSync('ssh-keygen', [...common, ...flags.split(' ')]);
    const [privateKey, publicKey] = [path, `${path}.pub`].map((one) => readFileSync(one, 'utf8'));
    return { privateKey, publicKey };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

// The rest writes OpenSSH's forms by hand, for keys that must be the same in each run, or that
// ssh-keygen cannot make.

export const sshFields = (...fields) => Buffer.concat(fields.map((field) => vector(field, 4)));
export const sshLine = (type, ...fields) =>
  `${type} ${sshFields(type, ...fields).toString('base64')}`;
export const sshArmour = (bytes) =>
  `-----BEGIN OPENSSH PRIVATE KEY-----\n${bytes.toString('base64')}\n-----END OPENSSH PRIVATE KEY-----\n`;

/** The private section as a field, under the passphrase "x" and one round. */
function encrypted(section, name) {
  const [, bits, mode] = /^aes(\d+)-(\w+)/.exec(name) ?? [];
  if (!mode) return sshFields(section);
  const derived = Buffer.alloc(bits / 8 + (mode === 'gcm' ? 12 : 16));
  bcrypt.pbkdf(Buffer.from('x'), 1, Buffer.from('salt'), 4, derived, derived.length, 1);
  const [key, iv] = [derived.subarray(0, bits / 8), derived.subarray(bits / 8)];
  const cipher = createCipheriv(`aes-${bits}-${mode}`, key, iv).setAutoPadding(false);
  const field = sshFields(Buffer.concat([cipher.update(section), cipher.final()]));
  return mode === 'gcm' ? Buffer.concat([field, cipher.getAuthTag()]) : field;
}

/** A PEM private key as a public line, that line's data, and the content of a private file. */
export function asSsh(pem, { cipher = 'none', rounds = 1 } = {}) {
  const jwk = createPrivateKey(pem).export({ format: 'jwk' });
  const bytes = (name) => Buffer.from(jwk[name], 'base64url');
  const numbers = (names) => names.map((name) => Buffer.concat([Buffer.of(0), bytes(name)]));
  const point = () => Buffer.concat([Buffer.of(4), bytes('x'), bytes('y')]);
  const [type, publicFields, privateFields] = {
    OKP: () => ['ssh-ed25519', [bytes('x')], [bytes('x'), Buffer.concat(['d', 'x'].map(bytes))]],
    RSA: () => ['ssh-rsa', numbers(['e', 'n']), numbers(['n', 'e', 'd', 'qi', 'p', 'q'])],
    EC: () => ['ecdsa-sha2-nistp256', ['nistp256', point()], ['nistp256', point(), bytes('d')]],
  }[jwk.kty]();

  const data = sshFields(type, ...publicFields);
  const section = Buffer.concat([Buffer.alloc(8, 7), sshFields(type, ...privateFields, 'me')]);
  const padding = Buffer.from(Array.from({ length: -section.length & 15 }, (_, at) => at + 1));
  const kdf = ['bcrypt', Buffer.concat([sshFields('salt'), uint(rounds, 4)])];
  const file = Buffer.concat([
    Buffer.from('openssh-key-v1\0'),
    sshFields(cipher, ...(cipher === 'none' ? ['none', ''] : kdf)),
    uint(1, 4),
    sshFields(data),
    encrypted(Buffer.concat([section, padding]), cipher),
  ]);
  return { line: sshLine(type, ...publicFields), data, file };
}
