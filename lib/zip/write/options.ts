// The options of sealing a folder, checked and copied at the time of the call.
import type { EncryptOptions, RunOptions } from '../../types.js';
import {
  kindOf,
  misspelt,
  optionalFunction,
  refuseMisspelt,
  requireOptions,
} from '../../util/arguments.js';
import { bytesOrText } from '../../util/bytes.js';
import { warnOnce } from '../../util/warn.js';
import { requirePatterns } from './exclude.js';

const LINKS = ['refuse', 'follow', 'skip', 'keep'] as const;

/** What to do with a symbolic link in a folder that is being sealed. */
export type Links = (typeof LINKS)[number];

/** What goes into the ZIP. Progress counts the bytes of its files. */
export interface CreateZipOptions extends RunOptions {
  /**
   * What to leave out, as the lines of a `.gitignore` at the top of the folder. Case is ignored on
   * Windows and macOS.
   */
  exclude?: string | readonly string[] | undefined;
  /** Text or bytes by name. One replaces the folder's file of that name, and is never excluded. */
  extraFiles?: Readonly<Record<string, string | ArrayBufferView | ArrayBuffer>> | undefined;
  /** With `false` every file is stored as it is, so the ZIP's size is known at once. */
  compress?: boolean | undefined;
  /**
   * `'keep'` seals a relative link that stays inside the folder as a link. `'follow'` seals what a
   * link points to. `'skip'` leaves out links, devices, sockets and FIFOs. Default `'refuse'`.
   */
  links?: Links | undefined;
}

/** The options of `encryptFile` and of `createZip`. */
export interface EncryptDirectoryOptions extends EncryptOptions, CreateZipOptions {}

/** @internal */
export interface ZipSettings extends RunOptions {
  readonly exclude: readonly string[];
  readonly extraFiles: readonly (readonly [name: string, content: Buffer])[];
  readonly compress: boolean;
  readonly links: Links;
  readonly warn: typeof warnOnce;
}

/** Without the first a secret is sealed, and without the second the file that it was to replace. */
const GUARDS = {
  exclude:
    /^(exc?lu(de[ds]?|sions?)|(git)?ignore[ds]?)(files?|from|globs?|list|paths?|patterns?)?$/,
  extraFiles: /^extra(files?|entries)$/,
};

/**
 * @internal
 * @param isStrict - Whether a near spelling is an error, and not just a warning. Released programs
 *   may give `encryptDirectory` an object that has an `ignore` of their own.
 * @throws TypeError for wrong options.
 */
export function zipSettings(options: CreateZipOptions, isStrict = true): ZipSettings {
  requireOptions(options);
  if (isStrict) refuseMisspelt(options, GUARDS);
  for (const { problem } of misspelt(options, GUARDS)) {
    warnOnce('SEALPACK_OPTION_IGNORED', `${problem} The folder is sealed without it.`, problem);
  }
  const { exclude = [], extraFiles = {}, compress = true, links = 'refuse', signal } = options;
  if (typeof compress !== 'boolean') throw new TypeError('"compress" must be true or false.');
  if (!LINKS.includes(links)) {
    throw new TypeError(`"links" must be 'refuse', 'follow', 'skip' or 'keep'.`);
  }
  // A Map or a promise would pass for an object with no files.
  if (kindOf(extraFiles) !== 'Object') {
    throw new TypeError('"extraFiles" must be an object: { name: text or bytes }.');
  }
  return {
    exclude: requirePatterns(exclude),
    extraFiles: Object.entries(extraFiles).map(([name, content]) => [
      name,
      Buffer.from(bytesOrText(content, `extraFiles[${JSON.stringify(name)}]`)),
    ]),
    compress,
    links,
    signal,
    onProgress: optionalFunction(options.onProgress, 'onProgress'),
    warn: warnOnce,
  };
}
