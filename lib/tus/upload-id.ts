// An upload's id is a random half, and a hash of that half and its owner. So another user's id,
// or text that would be a path in the store, is turned away before any lock or store is touched.
import { createHash, randomBytes } from 'node:crypto';

const HALF = 32;

/** A new id: 64 hexadecimal digits. */
export function newUploadId(owner: string | undefined): string {
  return idOf(randomBytes(HALF / 2).toString('hex'), owner);
}

/** The last part of a URL's path, if it has the form of an id. */
export function uploadIdIn(pathname: string): string | undefined {
  return /\/([\da-f]{64})$/.exec(pathname)?.[1];
}

/** Whether the id was made for this owner. */
export function isOwnedBy(id: string, owner: string | undefined): boolean {
  return id === idOf(id.slice(0, HALF), owner);
}

function idOf(random: string, owner: string | undefined): string {
  const hash = createHash('sha256').update(JSON.stringify([random, owner]));
  return random + hash.digest('hex').slice(0, HALF);
}
