import { strToU8, zipSync } from 'fflate';
import { encrypt, type KeyInput } from 'sealpack';
import { FLAG, type Theme } from '../rules.js';

export interface MakerKeys {
  /** The receiver's public key. */
  readonly to: KeyInput;
  /** The maker's private key. */
  readonly signWith: KeyInput;
}

/** Builds a theme's ZIP, and seals and signs it. */
export function makePackage(theme: Theme, keys: MakerKeys): Promise<Buffer> {
  const { name, version, colour } = theme;
  const zip = zipSync({
    'manifest.json': strToU8(JSON.stringify({ name, version, colour }, null, 2)),
    'styles/theme.css': strToU8(`:root {\n  --theme: ${colour};\n}\n`),
  });
  return encrypt(zip, { ...keys, flag: FLAG, metadata: { name, version } });
}
