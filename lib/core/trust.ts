// Whose packages a reader takes: `signedBy`, less `revokedSigners`, at the time of each check.
import type { Backend } from '../crypto/backend.js';
import { fault } from '../errors.js';
import { invalidKey, refusalAt, type LoadedKey } from '../keys/key.js';
import { readRevoked } from '../keys/revoked.js';
import { loadSenders } from '../keys/senders.js';
import type { SenderKeys, SenderResolver } from '../types.js';
import type { Eventually } from '../util/async.js';
import { readerCall, type Trust } from './header-checks.js';
import type { Hints } from './operation.js';
import { foundKeys, type ReadingSettings } from './options.js';

/**
 * Reads the lists that are given as they are. One that a function gives is read for each package.
 *
 * @throws `INVALID_KEY`
 */
export async function loadTrust(backend: Backend, settings: ReadingSettings): Promise<Trust> {
  const { signedBy, revokedSigners } = settings;
  const revokedFor = await lookup(revokedSigners, 'revokedSigners', (inputs) =>
    loadRevoked(backend, inputs),
  );
  const sendersFor =
    signedBy !== 'anyone' &&
    (await lookup(signedBy, 'signedBy', async (inputs) => {
      const mayBeEmpty = typeof signedBy === 'function';
      const keys = await loadSenders(backend, inputs, mayBeEmpty);
      if (keys.length > 0 || mayBeEmpty) return keys;
      throw invalidKey('"signedBy" has no key that can sign. Check the key set.');
    }));

  return async (keyId, hints) => {
    if (keyId === undefined) {
      if (sendersFor) throw untrusted('not signed');
      return false;
    }
    const revoked = await revokedFor(keyId, hints);
    const refuseIfRevoked = (id: string | undefined) => {
      if (id && revoked.has(id)) throw untrusted(`signed by a revoked key, ${keyId}`);
    };
    refuseIfRevoked(keyId);
    if (!sendersFor) return false;

    const listed = (await sendersFor(keyId, hints)).filter((key) => key.keyId === keyId);
    // An OpenSSH Ed25519 key has a second id, and either may be the one that was revoked.
    for (const { recipientId } of listed) refuseIfRevoked(recipientId);
    requireValid(listed, keyId);
    return true;
  };
}

/** A key that is listed several times is trusted while any one of its lines is valid. */
function requireValid(listed: readonly LoadedKey[], keyId: string): void {
  const lapses = listed.map((key) => key.lapse());
  if (lapses.includes(undefined)) return;
  const [lapse] = lapses;
  throw untrusted(`signed by ${lapse ? `a key that ${lapse}` : 'an unknown key'}, ${keyId}`);
}

async function lookup<T>(
  option: readonly SenderKeys[] | SenderResolver<unknown>,
  name: 'signedBy' | 'revokedSigners',
  load: (inputs: readonly SenderKeys[]) => Promise<T>,
): Promise<(keyId: string, hints?: Hints) => Eventually<T>> {
  if (typeof option === 'function') {
    return async (keyId, hints) => load(foundKeys(await option(keyId, readerCall(hints)), name));
  }
  const loaded = await load(option);
  return () => loaded;
}

async function loadRevoked(backend: Backend, inputs: readonly SenderKeys[]): Promise<Set<string>> {
  try {
    const lists = await Promise.all(inputs.map((input) => readRevoked(input, { backend })));
    return new Set(lists.flat());
  } catch (error) {
    throw refusalAt('"revokedSigners"', error);
  }
}

function untrusted(what: string): Error {
  const remedy = 'Get the package from a sender that this receiver trusts.';
  return fault('UNTRUSTED_SIGNER', `This package is ${what}. ${remedy}`);
}
