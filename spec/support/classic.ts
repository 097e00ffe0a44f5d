import { createCipheriv, publicEncrypt, randomBytes } from 'node:crypto';

/** A classic file, made as its users make it: with plain node:crypto calls. */
export function classicFile(
  bytes,
  publicKey,
  { flag = 'THEME', encode = (field) => field, fields = {} } = {},
) {
  const [key, iv] = [randomBytes(32), randomBytes(16)];
  const cipher = createCipheriv('aes-256-gcm', key, iv);
  const body = Buffer.concat([cipher.update(bytes), cipher.final()]);
  const secrets = {
    key: encode(key, 'key'),
    iv: encode(iv, 'iv'),
    tag: encode(cipher.getAuthTag(), 'tag'),
  };
  const wrapped = publicEncrypt(
    publicKey,
    JSON.stringify({ version: '1.1', ...secrets, ...fields }),
  );
  return Buffer.concat([
    Buffer.from(flag + wrapped.length.toString(16).padStart(8, '0')),
    wrapped,
    body,
  ]);
}
