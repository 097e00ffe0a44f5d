// The key files that a command names. Every message says which file it is about.
import { SealpackError } from '../../errors.js';
import {
  invalidKey,
  reasonOf,
  refusalAt,
  type KeyContext,
  type LoadedKey,
} from '../../keys/key.js';
import { isRevoked, readKey, readPublicKeys, type KeyList } from '../../keys/load.js';
import type { Purpose } from '../../keys/traits.js';
import { nodeBackend } from '../../node/backend.js';
import type { Bytes } from '../../util/bytes.js';
import type { PassphraseSource } from './passphrase.js';
import { canPrompt } from '../terminal/prompt.js';
import { printable } from '../terminal/report.js';
import { readSmallFile } from '../io/text-file.js';

/** Reads key files, and gets the passphrase of those that are encrypted. */
export class KeyFiles {
  readonly #passphrase: PassphraseSource;
  #usedPassphrase = false;

  constructor(passphrase: PassphraseSource) {
    this.#passphrase = passphrase;
  }

  /** Whether a key has been unlocked from this source. */
  hasUsed(source: PassphraseSource): boolean {
    return this.#usedPassphrase && source === this.#passphrase;
  }

  /** Reads a file of one key, and gives what `use` makes of it. */
  one<T>(path: string, use: (key: LoadedKey) => T | Promise<T>): Promise<T> {
    return this.#read(path, async (bytes, context) => use(await readKey(bytes, context)));
  }

  /**
   * Reads files of one key or of several. A sound key that cannot do the job is left out, with a
   * warning if that costs someone a package. A damaged one stops the command.
   */
  async lists(paths: readonly string[], option: string, purpose: Purpose): Promise<LoadedKey[]> {
    const lists: (KeyList & { path: string })[] = [];
    // In turn, because each may prompt.
    for (const path of paths) lists.push({ path, ...(await this.#list(path, option, purpose)) });

    const usable: LoadedKey[] = [];
    for (const { path, keys } of lists) {
      for (const key of keys) {
        if (!isRevoked(key, lists)) usable.push(key);
        else if (purpose === 'encrypt')
          warn(`${path}: left out ${key.keyId}: Another file revokes it.`);
      }
    }
    if (usable.length > 0) return usable;
    throw invalidKey(`Every key of ${option} is revoked. Add another key.`);
  }

  #list(path: string, option: string, purpose: Purpose): Promise<KeyList> {
    return this.#read(path, async (bytes, context) => {
      const leftOut: SealpackError[] = [];
      const onRefusal = (error: SealpackError) => {
        if (reasonOf(error) !== 'unsuitable') throw error;
        leftOut.push(error);
      };
      const list = await readPublicKeys(bytes, context, { option, purpose, onRefusal });
      if (list.keys.length === 0) {
        throw leftOut[0] ?? invalidKey('This key set is empty. Add a key.');
      }
      if (purpose === 'encrypt') {
        for (const { message } of leftOut) warn(`${path}: left out ${message}`);
      }
      return list;
    });
  }

  async #read<T>(path: string, read: (bytes: Bytes, context: KeyContext) => Promise<T>) {
    const bytes = await readSmallFile(path);
    const attempt = (passphrase?: string) =>
      read(bytes, { backend: nodeBackend, passphrase, warn: (text) => warn(`${path}: ${text}`) });
    try {
      return await attempt().catch(async (error: unknown) => {
        if (reasonOf(error) !== 'needs-passphrase') throw error;
        return inEachNormalForm(await this.#passphraseOf(path), attempt);
      });
    } catch (error) {
      throw error instanceof SealpackError ? refusalAt(path, error) : error;
    }
  }

  #passphraseOf(path: string): Promise<string> {
    if (!this.#passphrase.isStored && !canPrompt()) {
      throw invalidKey(
        'This key is encrypted and needs its passphrase. Give --key-passphrase-file or ' +
          '--key-passphrase-env, or run this in a terminal.',
      );
    }
    this.#usedPassphrase = true;
    return this.#passphrase.read(`Passphrase for ${printable(path)}`);
  }
}

/** OpenSSL takes a passphrase's bytes as they are, and systems differ in how they store an "é". */
function inEachNormalForm<T>(given: string, attempt: (passphrase: string) => Promise<T>) {
  let result = attempt(given);
  for (const other of [given.normalize('NFC'), given.normalize('NFD')]) {
    if (other === given) continue;
    result = result.catch((error: unknown) => {
      if (reasonOf(error) !== 'wrong-passphrase') throw error;
      return attempt(other);
    });
  }
  return result;
}

function warn(message: string): void {
  process.stderr.write(`sealpack: warning: ${printable(message)}\n`);
}
