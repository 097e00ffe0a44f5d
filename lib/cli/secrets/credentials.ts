import { existsSync } from 'node:fs';
import type { LoadedKey } from '../../keys/key.js';
import { readRevoked } from '../../keys/revoked.js';
import { KEY_ID } from '../../keys/thumbprint.js';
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

  /** `signedBy` and `revokedSigners`. */
  async trust() {
    const { signedBy, revoked = [] } = this.#flags;
    const senders = await this.keys('--signed-by', signedBy);
    const revokedSigners: string[] = [];
    for (const value of revoked) {
      const isId = KEY_ID.test(value) && !existsSync(value);
      revokedSigners.push(...(isId ? [value] : await this.#keyFiles.read(value, readRevoked)));
    }
    return { signedBy: senders ?? 'anyone', revokedSigners };
  }

  /** The options that say what a rekey does to the recipients. */
  async newRecipients() {
    const { to, add, remove } = this.#flags;
    const passphrase = new PassphraseSource(this.#flags, '--new-passphrase');
    if ([to, add ?? remove, passphrase.isGiven].filter(Boolean).length !== 1) {
      throw new UsageError(
        'Name the new recipients with --to KEY, or use --new-passphrase, or change the old ones ' +
          'with --add and --remove.',
      );
    }
    if (to) return { to: await this.keys('--to', to) };
    if (passphrase.isGiven) return { newPassphrase: await passphrase.readNew() };
    const removeRecipients = remove && (await this.#toRemove(remove));
    return { to: await this.keys('--add', add), keepRecipients: true, removeRecipients };
  }

  /** A value that names no file is an id, such as that of a key in a KMS. */
  async #toRemove(values: readonly string[]) {
    const paths = values.filter((value) => existsSync(value));
    // Any key can be removed, an expired one too.
    const keys = paths[0] ? await this.#keyFiles.recipients(paths, '--remove', (key) => key) : [];
    return [...keys, ...values.filter((value) => !paths.includes(value))];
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
