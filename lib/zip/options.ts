// The options that archives add to those of a package, checked at the time of the call.
import type { OpeningOptions } from '../core/random-access.js';
import { fault } from '../errors.js';
import type { DecryptOptions, Limits, Metadata, RunOptions } from '../types.js';
import { requireInteger } from '../util/arguments.js';

/** What a reader will spend on one archive. Beyond these it fails with `LIMIT_EXCEEDED`. */
export interface ArchiveLimits extends Limits {
  /** Default 100,000. It also bounds the number of folders, and the size of the ZIP's directory. */
  maxEntries?: number | undefined;
  /** Bytes in all files together. Default 200 times the ZIP's size, and at least 1 GiB. */
  maxExtractedSize?: number | undefined;
}

/** The options of `openPackage`, and those for the ZIP inside. */
export interface ArchiveOptions<M = Metadata> extends DecryptOptions<M>, OpeningOptions {
  limits?: ArchiveLimits | undefined;
  /** The code page of names that are not UTF-8, such as `gbk`, `shift_jis` or `cp437`. */
  nameEncoding?: string | undefined;
}

/** For `readZip`. */
export interface ReadZipOptions extends Pick<ArchiveOptions, 'nameEncoding'> {
  /** Here `maxSize` bounds the ZIP itself, and so the disk space that it takes. */
  limits?: Pick<ArchiveLimits, 'maxSize' | 'maxEntries' | 'maxExtractedSize'> | undefined;
  /** The folder on whose disk the bytes wait. Default `os.tmpdir()`, which may be in memory. */
  tmpdir?: string | URL | undefined;
  signal?: AbortSignal | undefined;
}

/** A file, a folder or a link in an archive. */
export interface ArchiveEntry {
  /** A relative path with forward slashes, and without `.` or `..`. A folder's ends in a slash. */
  readonly name: string;
  /** The extracted size in bytes. Reading the entry gives exactly as many, or fails. */
  readonly size: number;
  readonly isDirectory: boolean;
  readonly modified: Date;
}

/** For `extract`. Progress counts the bytes written. */
export interface ExtractOptions extends RunOptions {
  /** The mode of the folder itself. Default 0700, or that of the folder that is there. */
  mode?: number | undefined;
  /** Takes the place of a folder that has content. After any failure, that one is untouched. */
  replace?: boolean | undefined;
  /** Chooses the entries to extract. The folders above a chosen one come with it. */
  filter?: ((entry: ArchiveEntry) => boolean) | undefined;
  /** `'keep'` gives each entry its sealed permission bits, less the umask. By default only `x` is kept. */
  modes?: 'keep' | undefined;
  /** `'keep'` makes the relative links that stay inside the folder. Default `'refuse'`. */
  links?: 'refuse' | 'keep' | undefined;
}

/** @internal The limits for a ZIP of a given size. */
export type ZipLimits = Readonly<Record<keyof typeof MEASURES, number>>;

const MiB = 1024 * 1024;
const DEFAULT_MAX_ENTRIES = 100_000;
const DEFAULT_MAX_RATIO = 200;
/** A record of the ZIP's directory takes 46 bytes, a name, and some 30 bytes of times and owners. */
const DIRECTORY_BYTES_PER_ENTRY = 512;

const MEASURES = {
  entries: ['The number of entries', 'maxEntries'],
  folders: ['The number of folders', 'maxEntries'],
  directorySize: ["The size of the ZIP's directory in bytes", 'maxEntries'],
  extractedSize: ['The extracted size in bytes', 'maxExtractedSize'],
} as const;

/** @internal Checks and copies the limits now. One default depends on the ZIP's size. */
export function zipLimits(limits: ArchiveLimits | undefined): (zipSize: number) => ZipLimits {
  const entries = optionalLimit(limits, 'maxEntries') ?? DEFAULT_MAX_ENTRIES;
  const extractedSize = optionalLimit(limits, 'maxExtractedSize');
  return (zipSize) => ({
    entries,
    folders: entries,
    directorySize: Math.max(MiB, entries * DIRECTORY_BYTES_PER_ENTRY),
    extractedSize: extractedSize ?? Math.max(1024 * MiB, zipSize * DEFAULT_MAX_RATIO),
  });
}

/** @internal A limit in the wrong place must not pass for one that holds. */
export function refuseIdleLimits(options: object, inForce: ZipLimits): void {
  const { limits } = options as Pick<ArchiveOptions, 'limits'>;
  for (const measure of ['entries', 'extractedSize'] as const) {
    const [, name] = MEASURES[measure];
    const asked: unknown = limits?.[name] ?? Reflect.get(options, name);
    if (typeof asked === 'number' && asked < inForce[measure]) {
      throw new TypeError(
        `"${name}" has no effect there. Give openArchive limits: { ${name} }, or the same to readZip.`,
      );
    }
  }
}

/** @internal */
export function checkZipLimit(limits: ZipLimits, measure: keyof ZipLimits, value: number): void {
  if (value <= limits[measure]) return;
  const [subject, option] = MEASURES[measure];
  throw fault(
    'LIMIT_EXCEEDED',
    `${subject} is at least ${value}, over the limit of ${limits[measure]} (limits.${option}).`,
  );
}

/** @internal The limits that a reader must raise for a ZIP of these measures, and to what. */
export function limitsToRaise(zipSize: number, measures: Omit<ZipLimits, 'folders'>) {
  const { entries, directorySize, extractedSize } = measures;
  const maxEntries = Math.max(entries, Math.ceil(directorySize / DIRECTORY_BYTES_PER_ENTRY));
  const defaults = zipLimits(undefined)(zipSize);
  return {
    ...(maxEntries > defaults.entries && { maxEntries }),
    ...(extractedSize > defaults.extractedSize && { maxExtractedSize: extractedSize }),
  };
}

function optionalLimit(limits: ArchiveLimits | undefined, name: keyof ArchiveLimits) {
  const value = limits?.[name];
  if (value === undefined || value === Infinity) return value;
  return requireInteger(value, `limits.${name}`);
}
