import { existsSync } from 'node:fs';
import { KEY_ID } from '../keys/thumbprint.js';
import type { KeyType } from '../types.js';
import { UsageError } from './terminal/report.js';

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
  revoked?: string[];
  add?: string[];
  remove?: string[];
  inPlace?: boolean;
  meta?: string[];
  metaFile?: string;
  privateMeta?: string[];
  privateMetaFile?: string;
  excludeFrom?: string[];
  passphrase?: boolean;
  passphraseFile?: string;
  passphraseEnv?: string;
  newPassphrase?: boolean;
  newPassphraseFile?: string;
  newPassphraseEnv?: string;
  keyPassphraseFile?: string;
  keyPassphraseEnv?: string;
}

/** The flags that name a file to read besides the input, and what each file holds. */
const SIDE_FILES = [
  ['to', '--to', 'key'],
  ['key', '--key', 'key'],
  ['signWith', '--sign-with', 'key'],
  ['signedBy', '--signed-by', 'key'],
  ['revoked', '--revoked', 'key'],
  ['add', '--add', 'key'],
  ['metaFile', '--meta-file', 'JSON'],
  ['privateMetaFile', '--private-meta-file', 'JSON'],
  ['excludeFrom', '--exclude-from', 'pattern'],
  ['passphraseFile', '--passphrase-file', 'passphrase'],
  ['newPassphraseFile', '--new-passphrase-file', 'passphrase'],
  ['keyPassphraseFile', '--key-passphrase-file', 'passphrase'],
] as const;

/** What a key or JSON has and a path lacks: armour, brackets, line ends, or much text with no dot. */
const LIKE_CONTENT = /-----|[{<\n]|^[^.]{32,}$|[\w+=-]{40}|[\w+/=-]{100}|.{256}/;

/** The files that a command reads besides its input. None may be its output. */
export function sideFiles(flags: Flags): string[] {
  return [...SIDE_FILES.map(([name]) => flags[name]), flags.remove].flatMap((paths) => paths ?? []);
}

/** Call it before any side file is opened: the system's error would print the value. */
export function refuseInlineSecrets(flags: Flags): void {
  for (const [name, option, content] of SIDE_FILES) {
    for (const path of [flags[name] ?? []].flat()) {
      if (name !== 'revoked' || !KEY_ID.test(path)) refuseInlineSecret(option, path, content);
    }
  }
}

/** Refuses a `path` that names no file and may be the content of one, without repeating it. */
export function refuseInlineSecret(option: string, path: string, content: string): void {
  if (!LIKE_CONTENT.test(path) || existsSync(path)) return;
  const message =
    `${option} takes the path of a ${content} file, not the ${content} itself, and there is no ` +
    `such file. To pass a variable, write ${option} <(printenv NAME).`;
  // What may as well be a mistyped path is no wrong use of the command.
  throw /-----BEGIN|"kty"/.test(path) ? new UsageError(message) : new Error(message);
}
