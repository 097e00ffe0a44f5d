// The command `keys`: what some key files hold, as the other commands would read them.
import type { Command } from 'commander';
import { SealpackError } from '../../errors.js';
import { reasonOf, type KeyContext, type LoadedKey } from '../../keys/key.js';
import { markedAsRevoked } from '../../keys/list.js';
import { findKeys, load } from '../../keys/load.js';
import type { Finding, FoundKey } from '../../keys/parse/found-key.js';
import { splitKeyIds } from '../../keys/revoked.js';
import type { Bytes } from '../../util/bytes.js';
import { refuseInlineSecret, type Flags } from '../flags.js';
import { writeStdout } from '../io/stdio.js';
import { passphrases } from '../options.js';
import { KeyFiles } from '../secrets/key-files.js';
import { keyPassphrase } from '../secrets/passphrase.js';
import { describeKeys, keyRow, type KeyRow } from '../terminal/show-keys.js';
import { toJson } from '../terminal/show-header.js';
import { forEachFile } from './steps.js';

export function addKeys(program: Command): void {
  const command = program
    .command('keys')
    .description('list the keys in some files, with their ids; prints no secret')
    .argument('<file...>', 'a key or a list of keys, or - for stdin')
    .option('--json', 'print them as a JSON array')
    .action(keys);
  for (const option of passphrases()) command.addOption(option);
}

async function keys(paths: string[], flags: Flags): Promise<void> {
  for (const path of paths) refuseInlineSecret('keys', path, 'key');
  const files = new KeyFiles(keyPassphrase(flags));
  const rows: KeyRow[] = [];
  const revokedBy = new Map<string | null, string>();

  async function list(file: string, bytes: Bytes, context: KeyContext): Promise<void> {
    const { idsByLine, rest } = splitKeyIds(bytes);
    const ids = idsByLine.flatMap((line, index) =>
      line.map((keyId) => ({ ...keyRow(file, { place: `line ${index + 1}` }), keyId })),
    );
    rows.push(...ids.map((row) => ({ ...row, leftOut: 'This is a key id, for --revoked.' })));
    if (ids.length > 0 && !/\w/.test(rest)) return;
    const finding = await findKeys(ids.length > 0 ? rest : bytes);
    const entries = [...finding.keys, ...(finding.passedOver ?? [])];
    for (const id of await markedAsRevoked(entries, context)) revokedBy.set(id, file);
    rows.push(...(await rowsOf(file, finding, context)));
  }

  await forEachFile(
    paths,
    (path) => files.read(path, (bytes, context) => list(path, bytes, context), true),
    () => {
      const shown = rows.map((row) => {
        const file = row.leftOut === undefined ? revokedBy.get(row.keyId) : undefined;
        return file ? { ...row, can: [], leftOut: `A line of ${file} marks it as revoked.` } : row;
      });
      return writeStdout(flags.json ? toJson(shown) : describeKeys(shown));
    },
  );
}

async function rowsOf(file: string, finding: Finding, context: KeyContext): Promise<KeyRow[]> {
  const rows: KeyRow[] = [];
  for (const found of finding.keys) {
    const { key, refusal } = await attempt(found, context);
    // A file with nothing but a damaged or locked key has failed, as it would in any command.
    if (refusal && !key && found.place === undefined && reasonOf(refusal) !== 'unsuitable')
      throw refusal;
    rows.push(keyRow(file, found, key, refusal?.message));
  }
  for (const found of [...(finding.passedOver ?? []), ...(finding.issuers ?? [])]) {
    const { key, refusal } = await attempt(found, context);
    if (key && rows.some(({ keyId }) => keyId === key.keyId)) continue;
    const readers = key?.isPrivate ? '--key and --revoked read' : '--revoked reads';
    const unused = `Beside this file's other keys, only ${readers} it. Give it a file of its own.`;
    rows.push(keyRow(file, found, key, refusal?.message ?? unused));
  }
  return rows;
}

/** A line that is refused may still name a sound key, whose id is worth showing. */
async function attempt(
  found: FoundKey,
  context: KeyContext,
): Promise<{ key?: LoadedKey | undefined; refusal?: SealpackError }> {
  try {
    return { key: await load(found, context) };
  } catch (refusal) {
    if (!(refusal instanceof SealpackError)) throw refusal;
    const [named] = found.holds ?? [];
    return { key: named && (await attempt(named, context)).key, refusal };
  }
}
