// Package in, the same package for other recipients out. Only the header's last two parts change.
import type { Backend } from '../crypto/backend.js';
import { withRecipients } from '../format/frozen-header.js';
import type { RecipientEntry } from '../format/recipients.js';
import { copyKey, type KeysOrPassphrase } from '../keys/copy.js';
import { invalidKey } from '../keys/key.js';
import { readKey } from '../keys/load.js';
import { loadRecipients } from '../keys/recipients/index.js';
import type { Recipient } from '../keys/recipients/recipient.js';
import { KEY_ID } from '../keys/thumbprint.js';
import type {
  CustomRecipient,
  DecryptedHeader,
  KeyInput,
  Metadata,
  RekeyOptions,
} from '../types.js';
import { isRecord, refuseMisspelt, requireList } from '../util/arguments.js';
import { lazy } from '../util/async.js';
import { quoteRecipients, sealedBody, unlocking } from './decrypt.js';
import { addRecipients } from './encrypt.js';
import { started, type Operation } from './operation.js';
import { readingSettings, requireSecret } from './options.js';
import { requireRecipients } from './writing-options.js';

/** Without either, `to` takes the place of every old recipient. */
const REKEY_GUARDS = {
  keepRecipients: /^keep(old)?rec[ei]+pi?ents?$/,
  removeRecipients: /^remove(old)?rec[ei]+pi?ents?$/,
};

/** An entry to take out: by its type and id, or by a key or an id alone. */
type Removal = { readonly type: string; readonly keyId: string } | { readonly key: KeyInput };

/** What becomes of a package's recipients. */
interface Change {
  readonly added: KeysOrPassphrase<CustomRecipient>;
  readonly removed: readonly Removal[];
  readonly keepsOthers: boolean;
}

/**
 * Checks and copies the options now, and gives the operation that rekeys with them. `validate`
 * sees the old header, and the result has the new one.
 *
 * @throws TypeError or RangeError for wrong options.
 */
export function rekeying<M = Metadata>(
  backend: Backend,
  options: RekeyOptions<M>,
): Operation<DecryptedHeader<M>> {
  const settings = readingSettings(options);
  const unlock = unlocking(backend, settings, requireSecret(options));
  const change = changeOf(options);
  const loadAdded = lazy(() => loadRecipients(backend, change.added));

  return async (input, hints) => {
    const added = await loadAdded();
    const old = await unlock(input, hints);
    const recipients = change.keepsOthers
      ? await afterChange(backend, old.fields.recipients, change, added)
      : added;
    const { fields, bytes } = await addRecipients(
      old.fields,
      recipients,
      old.schedule,
      hints?.signal,
    );
    const header = withRecipients(old.header, fields.recipients, bytes.length);
    return started(header, bytes, sealedBody(backend, old, settings), input);
  };
}

function changeOf<M>(options: RekeyOptions<M>): Change {
  refuseMisspelt(options, REKEY_GUARDS);
  const { to, newPassphrase, removeRecipients } = options;
  const removes = removeRecipients !== undefined;
  const keepsOthers: unknown = options.keepRecipients ?? removes;
  if (typeof keepsOthers !== 'boolean' || (removes && !keepsOthers)) {
    throw new TypeError('"keepRecipients" must be a boolean, and true with "removeRecipients".');
  }
  if (keepsOthers && newPassphrase !== undefined) {
    throw new TypeError('A passphrase must be the only recipient: give "newPassphrase" alone.');
  }
  const onlyRemoves = removes && to === undefined;
  return {
    added: onlyRemoves ? [] : requireRecipients(to, ['newPassphrase', newPassphrase]),
    removed: removes ? requireList(removeRecipients, 'removeRecipients').map(copyRemoved) : [],
    keepsOthers,
  };
}

/** A custom recipient is named as its entry is. A key that has been read has `isPrivate`. */
function copyRemoved(one: unknown): Removal {
  const { type, keyId, isPrivate } = isRecord(one) ? one : ({} as Record<string, unknown>);
  const isName = typeof type === 'string' && typeof keyId === 'string' && isPrivate === undefined;
  return isName ? { type, keyId } : { key: copyKey(one, 'removeRecipients') };
}

/** The old entries that stay, byte for byte, and then the new recipients. */
async function afterChange(
  backend: Backend,
  entries: readonly RecipientEntry[],
  change: Change,
  added: readonly Recipient[],
): Promise<Recipient[]> {
  const finding = change.removed.map((one) => entriesToRemove(backend, one, entries));
  const removed = (await Promise.all(finding)).flat();
  const kept = entries.filter((entry) => !removed.includes(entry));
  const isAdded = (entry: RecipientEntry) =>
    added.some(({ type, keyId }) => type === entry.type && keyId === entry.keyId);
  if (removed.some(isAdded)) {
    throw invalidKey('One key is both to be added and to be removed. Name it once.');
  }
  if (kept.length + added.length === 0) {
    throw invalidKey('No recipient would be left, so nobody could open this package. Add one.');
  }
  if (typeof change.added === 'string' || kept.some(({ type }) => type === 'scrypt')) {
    throw invalidKey("A passphrase must be a package's only recipient. Replace it with keys.");
  }
  // Read together, old and new are held to the limit on their number and the post-quantum rule.
  const unchanged = kept.map(({ wrapped, ...entry }) => ({ ...entry, wrap: () => wrapped }));
  return loadRecipients(backend, [...unchanged, ...change.added]);
}

/** @throws `INVALID_KEY` if there is none. */
async function entriesToRemove(backend: Backend, one: Removal, entries: readonly RecipientEntry[]) {
  const id = 'key' in one ? await idOf(backend, one.key, entries) : one.keyId;
  const found = entries.filter(
    ({ type, keyId }) => keyId === id && ('key' in one || type === one.type),
  );
  if (found.length > 0) return found;
  // Other text is not repeated: it may be a secret.
  const name = KEY_ID.test(id) ? `The key ${id}` : 'A key that is to be removed';
  throw invalidKey(`${name} is no recipient: this package opens with ${quoteRecipients(entries)}.`);
}

/** A custom recipient's id may be any text, so only the package can tell some ids from a key. */
async function idOf(backend: Backend, key: KeyInput, entries: readonly RecipientEntry[]) {
  if (typeof key === 'string') {
    // No key is as short as a thumbprint, or is one word with a colon or a dot, as an ARN is.
    const isLikeAnId = key.length <= 43 || /^[\w/@-]*[:.][\w:./@-]*$/.test(key);
    if (isLikeAnId || entries.some(({ keyId }) => keyId === key)) return key;
  }
  const { keyId, recipientId = keyId } = await readKey(key, { backend });
  return recipientId;
}
