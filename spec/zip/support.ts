// ZIPs with any trait or fault, written with none of the product's code.
import fs, { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { crc32, deflateRawSync } from 'node:zlib';
import { encrypt } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { recipients } from '../support/keys.ts';

export const { publicKey: to, privateKey: key } = recipients.x25519;
export const [DOS, UNIX] = [0, 3];
export const [DESCRIPTOR, UTF8] = [0x8, 0x800];

/** Little-endian numbers, each given as `[width, value]`. */
export function numbers(...fields) {
  return Buffer.concat(
    fields.map(([width, value]) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigUInt64LE(BigInt(value));
      return bytes.subarray(0, width);
    }),
  );
}

export const extraField = (id, data) => Buffer.concat([numbers([2, id], [2, data.length]), data]);

/** An entry is a name, or an object in which any field may lie. `offset` reuses another's data. */
export function makeZip(entries, { comment = '', count = entries.length } = {}) {
  const [body, directory] = [[], []];
  let length = 0;
  for (const given of entries) {
    const entry = typeof given === 'string' ? { name: given } : given;
    const name = Buffer.from(entry.name);
    const data = Buffer.from(entry.data ?? (/[/\\]$/.test(entry.name) ? '' : 'content'));
    const { method = 8, flags = UTF8, host = UNIX, mode = 0, dos = 0, offset = length } = entry;
    const { packed = method === 8 ? deflateRawSync(data) : data, extra = Buffer.alloc(0) } = entry;
    const { size = data.length, checksum = crc32(data), localExtra = extra } = entry;
    // Noon on 1 March 2024, local time.
    const date = (((entry.year ?? 2024) - 1980) << 9) | 0x61;
    const start = numbers([2, 20], [2, flags], [2, method], [2, 12 << 11], [2, date]);
    const sizes = numbers([4, checksum], [4, entry.compressedSize ?? packed.length], [4, size]);

    const isLate = flags & DESCRIPTOR;
    const local = Buffer.concat([
      Buffer.from(entry.signature ?? 'PK\x03\x04'),
      start,
      isLate ? Buffer.alloc(12) : sizes,
      numbers([2, name.length], [2, entry.localExtraLength ?? localExtra.length]),
      name,
      localExtra,
      packed,
      ...(isLate ? [Buffer.from('PK\x07\x08'), sizes] : []),
    ]);
    body.push(local);
    length += local.length;
    directory.push(
      Buffer.from('PK\x01\x02'),
      numbers([1, 20], [1, host]),
      start,
      sizes,
      numbers([2, name.length], [2, extra.length], [6, 0], [2, dos], [2, mode], [4, offset]),
      name,
      extra,
    );
  }
  const records = Buffer.concat(directory);
  const counts = numbers([4, 0], [2, count], [2, count], [4, records.length], [4, length]);
  const end = [
    Buffer.from('PK\x05\x06'),
    counts,
    numbers([2, comment.length]),
    Buffer.from(comment),
  ];
  return Buffer.concat([...body, records, ...end]);
}

/** Seals a ZIP, or the entries for one, and opens it as an archive. */
export async function archiveOf(zip, options) {
  const sealed = await encrypt(Array.isArray(zip) ? makeZip(zip) : zip, { to });
  return openArchive(sealed, { key, ...options });
}

export const namesOf = ({ entries }) => entries.map(({ name }) => name);

/** Makes `{ name: content }` under `root`. A name that ends in a slash is a folder. */
export function writeTree(root, tree) {
  mkdirSync(root, { recursive: true });
  for (const [name, content] of Object.entries(tree)) {
    mkdirSync(join(root, name.endsWith('/') ? name : dirname(name)), { recursive: true });
    if (!name.endsWith('/')) writeFileSync(join(root, name), content, 'latin1');
  }
  return root;
}

/** The reverse. It names only those folders that are empty. */
export function readTree(root, prefix = '') {
  const entries = readdirSync(join(root, prefix), { withFileTypes: true });
  if (entries.length === 0) return prefix ? { [prefix]: '' } : {};
  return Object.assign(
    ...entries.map((entry) => {
      const name = prefix + entry.name;
      if (entry.isDirectory()) return readTree(root, `${name}/`);
      return { [name]: readFileSync(join(root, name), 'latin1') };
    }),
  );
}

export const systemError = (code) => Object.assign(new Error(code), { code, syscall: 'write' });

/** Runs `work` on a file system that answers otherwise: each of `changes` wraps a function of fs. */
export async function withFileSystem(changes, work) {
  const real = { ...fs };
  for (const [name, wrap] of Object.entries(changes)) fs[name] = wrap(real[name]);
  syncBuiltinESMExports();
  try {
    return await work();
  } finally {
    for (const name of Object.keys(changes)) fs[name] = real[name];
    syncBuiltinESMExports();
  }
}

export async function asWindows(work) {
  const real = Object.getOwnPropertyDescriptor(process, 'platform');
  Object.defineProperty(process, 'platform', { value: 'win32' });
  try {
    return await work();
  } finally {
    Object.defineProperty(process, 'platform', real);
  }
}
