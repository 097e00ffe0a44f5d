import { nodeBackend as backend } from '../node/backend.js';
import { SealpackError } from '../errors.js';
import type { Bytes } from '../util/bytes.js';
import { needsPassphrase } from '../keys/parse/encrypted.js';
import { invalidKey, type LoadedKey, type Purpose } from '../keys/key.js';
import { readKey } from '../keys/load.js';
import type { Flags } from './flags.js';
import { canPrompt, promptHidden } from './prompt.js';
import { printable, UsageError } from './report.js';
import { isGarbled, readSmallFile, readTextFile } from './text-file.js';

/** Where a passphrase comes from: the three flags that start with `option`. */
interface PassphraseSource {
  readonly option: string;
  readonly prompt: boolean | undefined;
  readonly file: string | undefined;
  readonly env: string | undefined;
}

const KEY_USES = {
  '--to': ['encrypt', 'public'],
  '--key': ['encrypt', 'private'],
  '--sign-with': ['sign', 'private'],
  '--signed-by': ['sign', 'public'],
} satisfies Record<string, [Purpose, 'public' | 'private']>;

/** Turns a command's key and passphrase flags into the library's options. */
export class Credentials {
  readonly #flags: Flags;
  readonly #passphrase: PassphraseSource;
  readonly #keyPassphrase: PassphraseSource;
  #known: Promise<string> | undefined;

  /** `keys` is the flag whose absence makes `--passphrase` mean the package's passphrase. */
  constructor(flags: Flags, keys: 'to' | 'key') {
    this.#flags = flags;
    const { passphrase, passphraseFile, passphraseEnv, keyPassphraseFile, keyPassphraseEnv } =
      flags;
    this.#passphrase = source('--passphrase', passphrase, passphraseFile, passphraseEnv);
    const own = source('--key-passphrase', undefined, keyPassphraseFile, keyPassphraseEnv);
    this.#keyPassphrase = flags[keys] && !isGiven(own) ? this.#passphrase : own;
  }

  get hasSecret(): boolean {
    return this.#flags.key !== undefined || isGiven(this.#passphrase);
  }

  /** `key` or `passphrase`. */
  async secret() {
    const key = await this.keys('--key', this.#flags.key);
    return key ? { key } : { passphrase: await readPassphrase(this.#passphrase, 'Passphrase') };
  }

  /** `to` or `passphrase`, and `signWith`. */
  async sender() {
    const { signWith: signerPath, to: paths } = this.#flags;
    if (!paths && !isGiven(this.#passphrase)) {
      throw new UsageError('Name a recipient with --to KEY, or use --passphrase.');
    }
    const to = await this.keys('--to', paths);
    const signWith = await this.signer(signerPath);
    if (!to) return { passphrase: await readNewPassphrase(this.#passphrase), signWith };
    // With --to it can only be a key's passphrase. Unused, it would not be the recipient it seems.
    if (isGiven(this.#passphrase) && (this.#keyPassphrase !== this.#passphrase || !this.#known)) {
      throw new UsageError('A passphrase must be the only recipient: use it or --to, not both.');
    }
    return { to, signWith };
  }

  /** `to` or `newPassphrase`. */
  async newRecipients() {
    const { to, newPassphrase, newPassphraseFile, newPassphraseEnv } = this.#flags;
    const passphrase = source(
      '--new-passphrase',
      newPassphrase,
      newPassphraseFile,
      newPassphraseEnv,
    );
    if (isGiven(passphrase) === (to !== undefined)) {
      throw new UsageError('Name the new recipients with --to KEY, or use --new-passphrase.');
    }
    if (to) return { to: await this.keys('--to', to) };
    return { newPassphrase: await readNewPassphrase(passphrase) };
  }

  async signer(path: string | undefined): Promise<LoadedKey | undefined> {
    return path === undefined ? undefined : this.#key('--sign-with', path);
  }

  async keys(option: keyof typeof KEY_USES, paths: readonly string[] | undefined) {
    if (!paths) return undefined;
    const keys: LoadedKey[] = [];
    // In turn, because each may prompt.
    for (const path of paths) keys.push(await this.#key(option, path));
    return keys;
  }

  async #key(option: keyof typeof KEY_USES, path: string): Promise<LoadedKey> {
    if (/-----BEGIN|"kty"/.test(path)) {
      throw new UsageError(`${option} takes the path of a key file, not the key itself.`);
    }
    const bytes = await readSmallFile(path);
    try {
      const key = await readKey(bytes, { backend }).catch(async (error: unknown) => {
        if (!needsPassphrase(error)) throw error;
        return unlock(bytes, await this.#passphraseOf(path));
      });
      const [purpose, half] = KEY_USES[option];
      return key.checkUse(option, purpose, half);
    } catch (error) {
      if (!(error instanceof SealpackError)) throw error;
      throw new SealpackError(error.code, `${path}: ${error.message}`);
    }
  }

  #passphraseOf(path: string): Promise<string> {
    const from = this.#keyPassphrase;
    // A file is read once: it may be a pipe.
    if ((from.file ?? from.env) !== undefined) return (this.#known ??= readPassphrase(from, ''));
    if (!canPrompt()) {
      throw invalidKey(
        'This key is encrypted and needs its passphrase. Give --key-passphrase-file or ' +
          '--key-passphrase-env, or run this in a terminal.',
      );
    }
    return (this.#known = readPassphrase(from, `Passphrase for ${printable(path)}`));
  }
}

/** OpenSSL takes a passphrase's bytes as they are, and systems differ in how they store an "é". */
function unlock(bytes: Bytes, given: string): Promise<LoadedKey> {
  const attempt = (passphrase: string) => readKey(bytes, { backend, passphrase });
  let key = attempt(given);
  for (const other of [given.normalize('NFC'), given.normalize('NFD')]) {
    if (other !== given) key = key.catch(() => attempt(other));
  }
  return key;
}

function source(
  option: string,
  prompt: boolean | undefined,
  file: string | undefined,
  env: string | undefined,
): PassphraseSource {
  if ([prompt, file, env].filter((way) => way !== undefined).length > 1) {
    throw new UsageError(`Give only one of the ${option} options.`);
  }
  return { option, prompt, file, env };
}

function isGiven({ prompt, file, env }: PassphraseSource): boolean {
  return (prompt ?? file ?? env) !== undefined;
}

function readNewPassphrase(from: PassphraseSource): Promise<string> {
  return readPassphrase(from, 'New passphrase', 'Once more');
}

async function readPassphrase(from: PassphraseSource, ...questions: string[]): Promise<string> {
  const { option, file, env } = from;
  if (file !== undefined) return onlyLine(await readTextFile(file), file);
  // The name is not repeated: a slip of `$NAME` for `NAME` would print the passphrase.
  if (env !== undefined) return onlyLine(process.env[env] ?? '', `The variable of ${option}-env`);
  if (!canPrompt()) {
    throw new UsageError(`There is no terminal to ask on. Use ${option}-file or ${option}-env.`);
  }
  const [first = '', second = first] = await promptHidden(questions.map((text) => `${text}: `));
  if (first !== second) throw new Error('The two passphrases differ. Try again.');
  return onlyLine(first, 'The answer');
}

/** Line ends are not part of a passphrase; spaces are. */
function onlyLine(text: string, origin: string): string {
  const [line, ...others] = text.split(/[\r\n]/).filter((part) => part.trim() !== '');
  if (line === undefined) throw new Error(`${origin} holds no passphrase.`);
  if (others.length > 0) throw new Error(`${origin} has several lines. Leave only the passphrase.`);
  if (isGarbled(line))
    throw new Error(`${origin} is not UTF-8 text. Give the passphrase in UTF-8.`);
  return line;
}
