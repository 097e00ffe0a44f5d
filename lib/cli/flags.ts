import type { KeyType } from '../types.js';

/** Every command's flags, as Commander names them. */
export interface Flags {
  output?: string;
  type?: KeyType;
  json?: boolean;
  flag?: string;
  maxSize?: number;
  to?: string[];
  key?: string[];
  signWith?: string;
  signedBy?: string[];
  meta?: string[];
  metaFile?: string;
  privateMeta?: string[];
  privateMetaFile?: string;
  passphrase?: boolean;
  passphraseFile?: string;
  passphraseEnv?: string;
  newPassphrase?: boolean;
  newPassphraseFile?: string;
  newPassphraseEnv?: string;
  keyPassphraseFile?: string;
  keyPassphraseEnv?: string;
}

/** The files that a command reads besides its input. None may be its output. */
export function sideFiles(flags: Flags): string[] {
  const { to, key, signWith, signedBy, metaFile, privateMetaFile } = flags;
  const passphrases = [flags.passphraseFile, flags.newPassphraseFile, flags.keyPassphraseFile];
  return [to, key, signWith, signedBy, metaFile, privateMetaFile, passphrases]
    .flat()
    .filter((path) => path !== undefined);
}
