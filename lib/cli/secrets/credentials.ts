import type { LoadedKey } from '../../keys/key.js';
import { refuseInlineSecrets, type Flags } from '../flags.js';
import { KeyFiles } from './key-files.js';
import { PassphraseSource } from './passphrase.js';
import { UsageError } from '../terminal/report.js';

type ListOption = '--key' | '--signed-by' | '--to' | '--add';

/** Turns a command's key and passphrase flags into the library's options. */
export class Credentials {
  readonly #flags: Flags;
  readonly #passphrase: PassphraseSource;
  readonly #keyFiles: KeyFiles;

  /** `keys` is the flag whose absence makes `--passphrase` mean the package's passphrase. */
  constructor(flags: Flags, keys: 'to' | 'key') {
    refuseInlineSecrets(flags);
    this.#flags = flags;
    this.#passphrase = new PassphraseSource(flags, '--passphrase');
    const own = new PassphraseSource(flags, '--key-passphrase');
    this.#keyFiles = new KeyFiles(flags[keys] && !own.isGiven ? this.#passphrase : own);
  }

  get hasSecret(): boolean {
    return this.#flags.key !== undefined || this.#passphrase.isGiven;
  }

  /** `key` or `passphrase`. */
  async secret() {
    const key = await this.keys('--key', this.#flags.key);
    return key ? { key } : { passphrase: await this.#passphrase.read('Passphrase') };
  }

  /** `to` or `passphrase`, and `signWith`. */
  async sender() {
    const { signWith: signerPath, to: paths } = this.#flags;
    if (!paths && !this.#passphrase.isGiven) {
      throw new UsageError('Name a recipient with --to KEY, or use --passphrase.');
    }
    const to = await this.keys('--to', paths);
    const signWith = await this.signer(signerPath);
    if (!to) return { passphrase: await this.#passphrase.readNew(), signWith };
    // With --to it can only be a key's passphrase. Unused, it would not be the recipient it seems.
    if (this.#passphrase.isGiven && !this.#keyFiles.hasUsed(this.#passphrase)) {
      throw new UsageError('A passphrase must be the only recipient: use it or --to, not both.');
    }
    return { to, signWith };
  }

  /** `to` or `newPassphrase`. */
  async newRecipients() {
    const { to } = this.#flags;
    const passphrase = new PassphraseSource(this.#flags, '--new-passphrase');
    if (passphrase.isGiven === (to !== undefined)) {
      throw new UsageError('Name the new recipients with --to KEY, or use --new-passphrase.');
    }
    if (to) return { to: await this.keys('--to', to) };
    return { newPassphrase: await passphrase.readNew() };
  }

  async signer(path: string | undefined): Promise<LoadedKey | undefined> {
    if (path === undefined) return undefined;
    return this.#keyFiles.one(path, (key) => key.forUse('--sign-with', 'sign', 'private'));
  }

  /** The keys in some files, each of which may hold several. */
  async keys(option: ListOption, paths: readonly string[] | undefined) {
    if (!paths) return undefined;
    if (option === '--key') return this.#keyFiles.privateKeys(paths);
    if (option === '--signed-by') return this.#keyFiles.senders(paths);
    return this.#keyFiles.recipients(paths, option);
  }
}
