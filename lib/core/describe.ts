import type { HeaderFields } from '../format/header.js';
import { deepFreeze } from '../format/metadata.js';
import { bodyLength, layoutOf } from '../format/offsets.js';
import { FORMAT_VERSION } from '../format/preamble.js';
import type { Header } from '../types.js';

type Findings = Pick<
  Header,
  'headerLength' | 'metadata' | 'signer' | 'authenticated' | 'privateMetadata'
>;

/** The header as users see it. */
export function describe(fields: HeaderFields, findings: Findings): Header {
  const { size, sender } = fields.manifest;
  const { headerLength, metadata, signer, authenticated, privateMetadata } = findings;
  const layout = layoutOf(sender !== undefined);
  return deepFreeze({
    flag: fields.flag,
    formatVersion: FORMAT_VERSION,
    metadata,
    size,
    packageSize: size === undefined ? undefined : headerLength + bodyLength(layout, size),
    headerLength,
    recipients: fields.recipients.map(({ type, keyId }) => ({ type, keyId })),
    signer,
    authenticated,
    ...(privateMetadata && { privateMetadata }),
  });
}
