// Which store a gate was given, and whether it can do the work.
import { warnOnce } from '../../util/warn.js';
import { isFileStore, StoreOnDisk } from './file.js';
import { isS3Store, missingOfS3Store, StoreInS3 } from './s3.js';
import { Store, type ReadableStore } from './store.js';

export type { ReadableStore, Store };

/** Several gates may share a store, which must be changed only once. */
const opened = new WeakMap<ReadableStore, Store>();

/** @throws TypeError for a store with which no upload can finish. */
export function openStore(tus: ReadableStore): Store {
  const store = opened.get(tus) ?? adapt(tus);
  opened.set(tus, store);
  return store;
}

function adapt(tus: ReadableStore): Store {
  if (tus.constructor.name === 'AzureStore' && !tus.extensions.includes('termination')) {
    throw new TypeError(
      'An AzureStore cannot serve a gate: it cannot tell a missing upload from a failure, and ' +
        'cannot remove one. Use a FileStore or an S3Store.',
    );
  }
  if (!['termination', 'expiration'].every((name) => tus.extensions.includes(name))) {
    warnOnce(
      'SEALPACK_STORE_KEEPS_UPLOADS',
      'This store lacks the tus extension "termination" or "expiration", so the gate cannot ' +
        'remove all that it stores. Have the storage delete what is a few days old.',
    );
  }
  if (isFileStore(tus)) return new StoreOnDisk(tus);
  if (isS3Store(tus)) return new StoreInS3(tus);
  if (tus.constructor.name === 'S3Store' || 'maxMultipartParts' in tus) {
    warnOnce(
      'SEALPACK_S3_STORE_UNKNOWN',
      `This S3Store has no ${missingOfS3Store(tus).join(', ')}, so the gate cannot correct its ` +
        'faults: a failing bucket may lose uploads, and finished ones stay. Install @tus/s3-store ' +
        '2.0, or a later sealpack.',
    );
  }
  return new Store(tus);
}
