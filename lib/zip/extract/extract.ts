// `extract`: checks the options, the destination and the chosen entries, and only then writes.
import { toPath } from '../../node/fs/input.js';
import { fillFolder, folderDestination } from '../../node/fs/staged-folder.js';
import { optionalFunction, requireInteger, requireOptions } from '../../util/arguments.js';
import { readingAhead, type Content } from '../content.js';
import { checkNameOnThisSystem, parentOf } from '../names.js';
import {
  checkZipLimit,
  refuseIdleLimits,
  type ArchiveEntry,
  type ExtractOptions,
  type ZipLimits,
} from '../options.js';
import type { Directory } from '../read/directory.js';
import { checkReadable } from '../read/entry-data.js';
import { writeTree } from './write-tree.js';

interface Source {
  readonly directory: Directory;
  /** The directory's entries, as users see them. */
  readonly entries: readonly ArchiveEntry[];
  readonly content: Content;
  readonly limits: ZipLimits;
  /** Paths that the destination must not hold. */
  readonly inputs: readonly string[];
}

/** The work behind `ZipArchive.extract`. */
export async function extract(source: Source, to: unknown, options: ExtractOptions): Promise<void> {
  const path = toPath(to, 'destination');
  requireOptions(options);
  refuseIdleLimits(options, source.limits);
  const { signal, mode, replace = false } = options;
  const onProgress = optionalFunction(options.onProgress, 'onProgress');
  const filter = optionalFunction(options.filter, 'filter');
  const keepsModes = isKeep(options.modes, 'modes', []);
  // One object may serve sealing too. Its other values let no link through.
  const keepsLinks = isKeep(options.links, 'links', ['refuse', 'follow', 'skip']);
  if (typeof replace !== 'boolean') throw new TypeError('"replace" must be true or false.');
  if (mode !== undefined) requireInteger(mode, 'mode', 0o7777);
  signal?.throwIfAborted();

  const destination = await folderDestination(path, replace, source.inputs);
  const directory = filter ? chosenPart(source, filter) : source.directory;
  // No entry gives more than it has declared, so this bounds what is written.
  let total = 0;
  for (const entry of directory.entries) {
    checkReadable(entry, keepsLinks);
    checkNameOnThisSystem(entry.path);
    total += entry.size;
  }
  checkZipLimit(source.limits, 'extractedSize', total);

  let bytes = 0;
  function onWritten(length: number): void {
    signal?.throwIfAborted();
    bytes += length;
    onProgress?.({ bytes, total });
  }
  const content = readingAhead(source.content, signal);
  await fillFolder(destination, { mode, signal }, (root) =>
    writeTree({ root, directory, content, keepsModes, signal, onWritten }),
  );
}

function isKeep(value: unknown, name: string, others: readonly unknown[]): boolean {
  if (value === 'keep' || value === undefined || others.includes(value)) return value === 'keep';
  throw new TypeError(`"${name}" must be 'keep', or be left out.`);
}

/** The directory of the entries that `filter` chooses, and of the folders above them. */
function chosenPart({ directory, entries }: Source, filter: (entry: ArchiveEntry) => unknown) {
  const answers = entries.map((entry) => {
    const answer = filter(entry);
    // It would count as true, and choose everything.
    if (answer instanceof Promise) throw new TypeError('"filter" must not be asynchronous.');
    return answer;
  });
  const paths = new Set<string>();
  for (const { path } of directory.entries.filter((_, index) => answers[index])) {
    for (let next = path; next !== '' && !paths.has(next); next = parentOf(next)) paths.add(next);
  }
  return {
    ...directory,
    entries: directory.entries.filter(({ path }) => paths.has(path)),
    files: new Map([...directory.files].filter(([path]) => paths.has(path))),
    folders: new Set([...directory.folders].filter((path) => paths.has(path))),
  };
}
