// The sender's half of copy.ts, which a page that only reads headers does not load.
import type { CustomRecipient, CustomSigner, KeyInput } from '../types.js';
import { isRecord, optionalFunction } from '../util/arguments.js';
import { assertCustom, copyKey, isCustom } from './copy.js';
import { traitsOf } from './traits.js';

/**
 * Copies the entries of `to`.
 *
 * @throws TypeError where two custom recipients would share one entry, which locks one of them out.
 */
export function copyRecipients(list: readonly unknown[]): (KeyInput | CustomRecipient)[] {
  const named = new Map<string, Record<string, unknown>>();
  return list.map((one) => {
    if (!isCustom(one)) return copyKey(one, 'to');
    assertCustom<CustomRecipient>(one, 'to', 'wrap');
    const { type, keyId } = one;
    if (traitsOf(type)?.encrypt) {
      throw new TypeError(`A custom recipient cannot have the built-in type "${type}".`);
    }
    const name = `${type} ${keyId}`;
    if (!isSameRecipient(one, named.get(name) ?? one)) {
      throw new TypeError(
        `Two custom recipients have the type "${type}" and the keyId "${keyId}". ` +
          'Give each its own keyId.',
      );
    }
    named.set(name, one);
    return { type, keyId, wrap: one.wrap.bind(one) };
  });
}

/** Copies `signWith`. */
export function copySigner(signWith: unknown): KeyInput | CustomSigner {
  const { sign, publicKey } = (isRecord(signWith) ? signWith : {}) as {
    sign?: CustomSigner['sign'];
    publicKey?: unknown;
  };
  const custom = optionalFunction(sign, 'signWith.sign');
  if (!custom) return copyKey(signWith, 'signWith');
  return { publicKey: copyKey(publicKey, 'signWith.publicKey'), sign: custom.bind(signWith) };
}

/** Whether two are one object, or plain copies of it. Equal instances may differ in private fields. */
function isSameRecipient(a: Record<string, unknown>, b: Record<string, unknown>): boolean {
  if (a === b) return true;
  const names = Object.keys({ ...a, ...b });
  return names.includes('wrap') && names.every((name) => a[name] === b[name]);
}
