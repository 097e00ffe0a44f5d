// The header as users see it: frozen at every depth.
import type { DecryptedHeader, Header, Metadata } from '../types.js';
import type { HeaderFields } from './header.js';
import { bodyLength, layoutOf } from './lengths.js';
import { deepFreeze } from './metadata.js';
import { FORMAT_VERSION } from './preamble.js';
import type { RecipientEntry } from './recipients.js';

type Findings = Pick<Header, 'id' | 'headerLength' | 'metadata' | 'signer' | 'authenticated'>;

/** From a header's fields, and what a writer or a reader has found out about them. */
export function frozenHeader(fields: HeaderFields, findings: Findings): Header {
  const { size, sender } = fields.manifest;
  const { id, headerLength, metadata, signer, authenticated } = findings;
  const layout = layoutOf(sender !== undefined);
  return deepFreeze({
    id,
    flag: fields.flag,
    formatVersion: FORMAT_VERSION,
    metadata,
    size,
    packageSize: size === undefined ? undefined : headerLength + bodyLength(layout, size),
    headerLength,
    recipients: namesOf(fields.recipients),
    signer,
    authenticated,
  });
}

/** The header once a recipient's key has verified it. */
export function withPrivateMetadata(header: Header, privateMetadata: Metadata): DecryptedHeader {
  deepFreeze(privateMetadata);
  return Object.freeze({ ...header, authenticated: true, privateMetadata });
}

/** The header after a rekey. */
export function withRecipients<M>(
  header: DecryptedHeader<M>,
  entries: readonly RecipientEntry[],
  headerLength: number,
): DecryptedHeader<M> {
  const packageSize = header.packageSize && header.packageSize - header.headerLength + headerLength;
  const recipients = deepFreeze(namesOf(entries));
  return Object.freeze({ ...header, packageSize, headerLength, recipients });
}

function namesOf(entries: readonly RecipientEntry[]): Header['recipients'] {
  return entries.map(({ type, keyId }) => ({ type, keyId }));
}
