// The key files that a command names. Every message says which file it is about.
import {
  invalidKey,
  reasonOf,
  refusalAt,
  type KeyContext,
  type LoadedKey,
} from '../../keys/key.js';
import {
  mistakesIn,
  readList,
  readPrivateList,
  withoutRevoked,
  type KeyList,
} from '../../keys/list.js';
import { readKey } from '../../keys/load.js';
import { nodeBackend } from '../../node/backend.js';
import type { Bytes } from '../../util/bytes.js';
import { withInput } from '../io/stdio.js';
import { readSmallFile, readSmallInput } from '../io/text-file.js';
import { canPrompt } from '../terminal/prompt.js';
import { printable, warn } from '../terminal/report.js';
import type { PassphraseSource } from './passphrase.js';

type Read<T> = (bytes: Bytes, context: KeyContext) => Promise<T>;
type NamedList = KeyList & { readonly path: string };

/** Reads key files, and gets the passphrase of each key that is encrypted. */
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
    return this.read(path, async (bytes, context) => use(await readKey(bytes, context)));
  }

  /** The keys of `--signed-by`, under the rules of `signedBy`. */
  async senders(paths: readonly string[]): Promise<LoadedKey[]> {
    const lists = await this.#lists(paths, (bytes, context) =>
      readList(bytes, context, (key) => key.forUse('--signed-by', 'sign', 'public')),
    );
    return usableKeys('--signed-by', lists, mistakesIn);
  }

  /** The keys of `--key`. A path of "-" is stdin. */
  async privateKeys(paths: readonly string[]): Promise<LoadedKey[]> {
    const forOpening = (key: LoadedKey) => key.forUse('--key', 'encrypt', 'private');
    const read: Read<KeyList> = (bytes, context) => readPrivateList(bytes, context, forOpening);
    return usableKeys('--key', await this.#lists(paths, read, true), mistakesIn);
  }

  /**
   * The keys of `--to`. Whoever is left out can never open the package, so each is named, and a
   * damaged key stops the command.
   */
  async recipients(
    paths: readonly string[],
    option: string,
    forJob = (key: LoadedKey): LoadedKey => key.forUse(option, 'encrypt', 'public'),
  ): Promise<LoadedKey[]> {
    const lists = await this.#lists(paths, async (bytes, context) => {
      const list = await readList(bytes, context, forJob);
      const damage = mistakesIn(list).find((error) => reasonOf(error) !== 'malformed-line');
      if (damage) throw damage;
      if (list.keys.length === 0 && list.revoked.size === 0) throw whyEmpty(list);
      return list;
    });
    const usable = usableKeys(option, lists, ({ leftOut }) => leftOut);
    for (const { path, keys } of lists) {
      for (const { keyId } of keys.filter((key) => !usable.includes(key))) {
        warn(`${path}: left out ${keyId}: Another file revokes it.`);
      }
    }
    return usable;
  }

  /** Gives what `read` makes of a file. With `takesStdin`, a path of "-" is stdin. */
  async read<T>(path: string, read: Read<T>, takesStdin = false): Promise<T> {
    const isStdin = takesStdin && path === '-';
    const name = isStdin ? 'stdin' : path;
    const bytes = await (isStdin
      ? withInput(path, 'plaintext', (input) => readSmallInput(input, name))
      : readSmallFile(path));
    return read(bytes, {
      backend: nodeBackend,
      warn: (text) => warn(`${name}: ${text}`),
      unlock: async (attempt, place) =>
        inEachNormalForm(await this.#passphraseOf(place ? `${name}, ${place}` : name), attempt),
    }).catch((error: unknown) => {
      throw refusalAt(name, error);
    });
  }

  async #lists(paths: readonly string[], read: Read<KeyList>, takesStdin = false) {
    const lists: NamedList[] = [];
    // In turn, because each may prompt.
    for (const path of paths) lists.push({ path, ...(await this.read(path, read, takesStdin)) });
    return lists;
  }

  #passphraseOf(name: string): Promise<string> {
    if (!this.#passphrase.isStored && !canPrompt()) {
      throw invalidKey(
        'This key is encrypted and needs its passphrase. Give --key-passphrase-file or ' +
          '--key-passphrase-env, or run this in a terminal.',
      );
    }
    this.#usedPassphrase = true;
    return this.#passphrase.read(`Passphrase for ${printable(name)}`);
  }
}

/**
 * The keys of all lists, with a warning for each entry that `worthAWarning` picks.
 *
 * @throws `INVALID_KEY` if no key is left.
 */
function usableKeys(
  option: string,
  lists: readonly NamedList[],
  worthAWarning: (list: KeyList) => readonly Error[],
): LoadedKey[] {
  const usable = withoutRevoked(lists);
  if (usable.length === 0) {
    const empty = lists.find(({ keys }) => keys.length === 0);
    if (empty) throw refusalAt(empty.path, whyEmpty(empty));
    throw invalidKey(`Every key of ${option} is revoked. Add another key.`);
  }
  for (const list of lists) {
    for (const { message } of worthAWarning(list)) warn(`${list.path}: left out ${message}`);
  }
  return usable;
}

function whyEmpty(list: KeyList): Error {
  return mistakesIn(list)[0] ?? list.leftOut[0] ?? invalidKey('This key set is empty. Add a key.');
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
