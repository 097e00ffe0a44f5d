// A passphrase, from the terminal, a file or a variable. No message repeats the name of the file or
// variable until it is found: a slip of `$NAME` for `NAME` would print the passphrase.
import { existsSync } from 'node:fs';
import { refuseInlineSecrets, type Flags } from '../flags.js';
import { canPrompt, promptHidden } from '../terminal/prompt.js';
import { UsageError } from '../terminal/report.js';
import { isGarbled, readTextFile } from '../io/text-file.js';

const FLAG_NAMES = {
  '--passphrase': 'passphrase',
  '--new-passphrase': 'newPassphrase',
  '--key-passphrase': 'keyPassphrase',
} as const;

/** Where a passphrase comes from: one of the flags that start with `option`. */
export class PassphraseSource {
  /** Whether one of its flags is given. Without one, {@link read} asks on the terminal. */
  readonly isGiven: boolean;
  /** Whether it is in a file or a variable. */
  readonly isStored: boolean;
  readonly #option: string;
  readonly #file: string | undefined;
  readonly #variable: string | undefined;
  #stored: Promise<string> | undefined;

  constructor(flags: Flags, option: keyof typeof FLAG_NAMES) {
    const name = FLAG_NAMES[option];
    this.#option = option;
    this.#file = flags[`${name}File`];
    this.#variable = flags[`${name}Env`];
    const asks = name === 'keyPassphrase' ? undefined : flags[name];
    const given = [asks, this.#file, this.#variable].filter((way) => way !== undefined);
    if (given.length > 1) throw new UsageError(`Give only one of the ${option} options.`);
    this.isGiven = given.length > 0;
    this.isStored = this.isGiven && asks === undefined;
  }

  /** @param questions - What to ask on a terminal. The answers must agree. */
  read(...questions: string[]): Promise<string> {
    // A file is read once: it may be a pipe.
    return this.isStored ? (this.#stored ??= this.#readStored()) : this.#ask(questions);
  }

  /** As {@link read}, but a terminal asks twice. */
  readNew(): Promise<string> {
    return this.read('New passphrase', 'Once more');
  }

  async #readStored(): Promise<string> {
    const [option, file] = [this.#option, this.#file];
    if (file === undefined) {
      return onlyLine(process.env[this.#variable ?? ''] ?? '', `The variable of ${option}-env`);
    }
    const text = await readTextFile(file).catch((cause: unknown) => {
      if (existsSync(file)) throw cause;
      const remedy = 'Give its path, not the passphrase itself.';
      throw new Error(`${option}-file: no such file. ${remedy} [ENOENT]`, { cause });
    });
    return onlyLine(text, file);
  }

  async #ask(questions: readonly string[]): Promise<string> {
    const option = this.#option;
    if (!canPrompt()) {
      throw new UsageError(`There is no terminal to ask on. Use ${option}-file or ${option}-env.`);
    }
    const [first = '', second = first] = await promptHidden(questions.map((text) => `${text}: `));
    if (first !== second) throw new Error('The two passphrases differ. Try again.');
    return onlyLine(first, 'The answer');
  }
}

/** For a command with no package, where `--passphrase` and `--key-passphrase` mean the same. */
export function keyPassphrase(flags: Flags): PassphraseSource {
  refuseInlineSecrets(flags);
  const plain = new PassphraseSource(flags, '--passphrase');
  const own = new PassphraseSource(flags, '--key-passphrase');
  if (plain.isGiven && own.isGiven) throw new UsageError('Give only one passphrase option.');
  return own.isGiven ? own : plain;
}

/** Line ends are not part of a passphrase; spaces are. */
function onlyLine(text: string, origin: string): string {
  const [line, ...others] = text.split(/[\r\n]/).filter((part) => part.trim() !== '');
  if (line === undefined) throw new Error(`${origin} holds no passphrase.`);
  if (others.length > 0) throw new Error(`${origin} has several lines. Leave only the passphrase.`);
  if (isGarbled(line)) {
    throw new Error(`${origin} is not UTF-8 text. Give the passphrase in UTF-8.`);
  }
  return line;
}
