import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { flip, ROOT } from './helpers.ts';
import { kms, PASSPHRASE, recipients, senders } from './keys.ts';

export const FOLDER = join(ROOT, 'spec/fixtures/v1');
export const index = JSON.parse(readFileSync(join(FOLDER, 'index.json')));

function bytesOf({ file, keep, flip: at }) {
  const bytes = readFileSync(join(FOLDER, file));
  if (keep) return Buffer.concat(keep.map((range) => bytes.subarray(...range)));
  return at === undefined ? bytes : flip(bytes, at);
}

function optionsOf({ key, signedBy }) {
  const secret =
    key === 'scrypt'
      ? { passphrase: PASSPHRASE }
      : { key: key === 'custom' ? kms : recipients[key].privateKey };
  return { ...secret, flag: 'THEME', signedBy: senders[signedBy]?.publicKey };
}

/** The frozen cases, each with its bytes and the options to read it with. */
export const fixtures = index.cases.map((one) => ({
  ...one,
  bytes: bytesOf(one),
  options: optionsOf(one),
}));
