// The hashes of a header. They need no key, so a page that only reads headers loads no key schedule.
import { contextInput } from '../format/header.js';
import { concat, toBase64url, type Bytes } from '../util/bytes.js';
import type { Hasher } from './backend.js';
import { label } from './labels.js';

/** The hash that ties a body and its signatures to one manifest. */
export async function contextOf(backend: Hasher, flag: string, manifest: Bytes): Promise<Bytes> {
  return backend.sha256(contextInput(flag, manifest));
}

/** `header.id`. It covers what the sender signs, so a rekey keeps it. */
export async function packageId(
  backend: Hasher,
  context: Bytes,
  salt: Bytes,
  commitment: Bytes,
): Promise<string> {
  return toBase64url(await backend.sha256(concat([label('id'), context, salt, commitment])));
}
