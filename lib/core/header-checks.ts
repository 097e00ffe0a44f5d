// The steps of "Reading" in docs/format.md that need no key of the receiver's. They stand apart
// from decrypt.ts so that a page which only looks at headers loads none of the key code.
import type { Hasher } from '../crypto/backend.js';
import { contextOf, packageId } from '../crypto/header-hashes.js';
import { headerMessage, verifySender } from '../crypto/signatures.js';
import { fault } from '../errors.js';
import { frozenHeader } from '../format/frozen-header.js';
import { decodeHeader, type DecodedHeader } from '../format/header.js';
import { checkPackageLength } from '../format/lengths.js';
import { decodeMetadata } from '../format/metadata.js';
import { decodePreamble, endedInHeader, PREAMBLE_LENGTH, type Rules } from '../format/preamble.js';
import { thumbprint } from '../keys/thumbprint.js';
import type { Header } from '../types.js';
import { kindOf } from '../util/arguments.js';
import type { ByteReader } from '../util/byte-reader.js';
import { concat, type Bytes } from '../util/bytes.js';
import { warnOnce } from '../util/warn.js';
import type { Hints } from './operation.js';
import type { ReadingSettings } from './options.js';

/**
 * Says whether `signedBy` vouches for the sender with this key id, which an unsigned package lacks.
 *
 * @throws `UNTRUSTED_SIGNER` if the reader does not take that sender's packages.
 */
export type Trust = (keyId: string | undefined, hints?: Hints) => Promise<boolean>;

/** A header that has passed every check that needs no key. */
export interface CheckedHeader<H = Header> {
  readonly header: H;
  readonly bytes: Bytes;
  readonly fields: DecodedHeader;
  readonly context: Bytes;
}

/** Steps 1 to 6. Reads a header, and not one byte more. Without `trusts`, any sender will do. */
export async function checkHeader(
  backend: Hasher,
  input: ByteReader,
  rules: Rules,
  trusts: Trust | undefined,
  hints: Hints = {},
): Promise<CheckedHeader> {
  // 1. The first 24 bytes tell a wrong file.
  const preamble = await input.read(PREAMBLE_LENGTH);
  if (preamble.length < PREAMBLE_LENGTH) throw endedInHeader(preamble, rules);
  const { headerLength } = decodePreamble(preamble, rules);

  // 2. The rest of the header.
  const bytes = concat([preamble, await input.read(headerLength - PREAMBLE_LENGTH)]);
  if (bytes.length < headerLength) throw endedInHeader(bytes, rules);

  // 3. Its fields, each within its limit.
  const fields = decodeHeader(bytes, rules);
  const metadata = decodeMetadata(fields.manifest.metadata, rules.limits);
  const context = await contextOf(backend, fields.flag, fields.rawManifest);

  // 4 and 5. The sender. Freezing large metadata is costly, so a stranger is refused before it.
  const signer = await checkSender(backend, fields, context, trusts, hints);
  const header = frozenHeader(fields, {
    id: await packageId(backend, context, fields.salt, fields.commitment),
    headerLength,
    metadata,
    signer,
    authenticated: signer?.trusted ?? false,
  });

  // 6. The package's length, where it is known in advance.
  const { packageLength, mayBeHeaderAlone } = hints;
  const isHeaderAlone = mayBeHeaderAlone && packageLength === headerLength;
  if (packageLength !== undefined && !isHeaderAlone)
    checkPackageLength(header, packageLength, rules.limits);
  return { header, bytes, fields, context };
}

async function checkSender(
  backend: Hasher,
  { manifest: { sender }, salt, commitment, signature }: DecodedHeader,
  context: Bytes,
  trusts: Trust | undefined,
  hints: Hints,
): Promise<Header['signer']> {
  const keyId = sender && (await thumbprint(backend, sender.jwk));
  const trusted = (await trusts?.(keyId, hints)) ?? false;
  if (!sender || !keyId) return undefined;
  if (!(await verifySender(sender.jwk, signature, headerMessage(context, salt, commitment)))) {
    throw fault(
      'HEADER_TAMPERED',
      "The sender's signature fails: the header was changed or forged. Get a new copy.",
    );
  }
  return { keyId, trusted };
}

/** The second argument of `validate`, and of a `key` or `signedBy` function. */
export function readerCall({ context, signal = new AbortController().signal }: Hints = {}) {
  return { context, signal };
}

/** Step 10. The application has the last word on a header. */
export async function askApplication(
  { validate }: ReadingSettings,
  header: Header<unknown>,
  hints: Hints | undefined,
): Promise<void> {
  const verdict = await validate?.(header, readerCall(hints));
  const { success, issues } = Object(verdict) as { success?: unknown; issues?: unknown[] | null };
  // The message leaves the issues out: they may quote private metadata, and a gate sends it.
  if (verdict === false || success === false || issues?.length) {
    throw fault('REJECTED', 'The receiver does not accept this package. Ask which ones it takes.');
  }
  const doubtful = doubtAbout(verdict);
  if (!doubtful) return;
  warnOnce(
    'SEALPACK_VALIDATE_RESULT',
    `"validate" returned ${doubtful}, which accepts the package. To refuse one, return false or throw.`,
  );
}

/** Names a result that was likely meant as a refusal. */
function doubtAbout(verdict: unknown): string | undefined {
  if (verdict instanceof Error || kindOf(verdict) === 'Error') return 'an Error';
  if (typeof verdict === 'string') return 'a string';
  return verdict || verdict === undefined ? undefined : `a falsy value (${kindOf(verdict)})`;
}
