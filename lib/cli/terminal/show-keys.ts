// What `sealpack keys` says of a key. It is made of a key's public members alone.
import type { LoadedKey } from '../../keys/key.js';
import type { FoundKey } from '../../keys/parse/found-key.js';
import { toLines } from './show-header.js';

export type KeyRow = ReturnType<typeof keyRow>;

/** @param refusal - Why the key is left out, where its own dates are not the reason. */
export function keyRow(
  file: string,
  { place, ignoredOptions = [] }: Pick<FoundKey, 'place' | 'ignoredOptions'>,
  key?: LoadedKey,
  refusal?: string,
) {
  const lapse = key?.lapse();
  const leftOut = refusal ?? (lapse && `This key ${lapse}.`);
  const date = (time?: number) => (time === undefined ? undefined : new Date(time).toISOString());
  return {
    file,
    place,
    type: key?.type,
    keyId: key?.keyId ?? null,
    recipientId: key?.recipientId,
    isPrivate: key?.isPrivate,
    can: key && leftOut === undefined ? jobsOf(key) : [],
    validAfter: date(key?.validity.after),
    validBefore: date(key?.validity.before),
    ignoredOptions,
    leftOut,
  };
}

function jobsOf(key: LoadedKey): string[] {
  const [receives, signs] = [key.serves('encrypt'), key.serves('sign')];
  const jobs = {
    encrypt: receives,
    decrypt: receives && key.isPrivate,
    verify: signs,
    sign: signs && key.isPrivate,
  };
  return Object.entries(jobs).flatMap(([job, can]) => (can ? [job] : []));
}

export function describeKeys(rows: readonly KeyRow[]): string {
  return rows.map(describeKey).join('\n');
}

function describeKey(row: KeyRow): string {
  const { file, place, type, keyId, recipientId } = row;
  const half = type === 'aes-kw' ? 'shared' : row.isPrivate ? 'private' : 'public';
  const fields = Object.entries({
    Type: type && `${type}, ${half}`,
    'Key id': keyId,
    'Recipient id': recipientId === keyId ? undefined : recipientId,
    Can: row.can.join(', '),
    'Valid after': row.validAfter,
    'Valid before': row.validBefore,
    'Not honoured': row.ignoredOptions.join(', '),
    'Left out': row.leftOut,
  });
  return toLines([
    place === undefined ? file : `${file}, ${place}`,
    ...fields.flatMap(([name, value]) => (value ? [`  ${name}:`.padEnd(17) + value] : [])),
  ]);
}
