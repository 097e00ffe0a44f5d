import { fromBase64, toBase64, type Bytes } from '../../util/bytes.js';
import { damagedKey, invalidKey } from '../key.js';

export interface PemBlock {
  readonly label: string;
  readonly der: Bytes;
  /** The cipher and IV of a key in OpenSSL's traditional encrypted form. */
  readonly dekInfo: string | undefined;
}

const TRADITIONAL_HEADERS = /^\s*Proc-Type: ?4,ENCRYPTED\s*DEK-Info: ?([\w-]+,[\dA-Fa-f]+)\s/;

export function toPem(label: string, der: Bytes, dekInfo?: string): string {
  const headers = dekInfo ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${dekInfo}\n\n` : '';
  const lines = toBase64(der).replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${headers}${lines}-----END ${label}-----\n`;
}

/** Finds the key in PEM text: its private key, else its public key, else its first certificate. */
export function fromPem(text: string): PemBlock {
  const blocks = text.split('-----BEGIN ').slice(1);
  const labelled = (ending: string) =>
    blocks.filter((block) => block.split('-', 1).join().endsWith(ending));

  const privateKeys = labelled('PRIVATE KEY');
  const keys = privateKeys.length > 0 ? privateKeys : labelled('PUBLIC KEY');
  if (keys.length > 1) throw severalKeys(keys.length);
  const block = keys[0] ?? labelled('CERTIFICATE')[0];
  if (!block) throw invalidKey('This PEM text holds no key or certificate. Pass the key itself.');

  const [label = '', body = '', end = ''] = block.split('-----', 3);
  if (!end.startsWith('END')) throw damagedKey();
  const [headers = '', dekInfo] = TRADITIONAL_HEADERS.exec(body) ?? [];
  try {
    return { label, dekInfo, der: fromBase64(body.slice(headers.length).replace(/\s/g, '')) };
  } catch {
    throw damagedKey();
  }
}

export function severalKeys(count: number): Error {
  return invalidKey(`This holds ${count} keys, not one. Pass each key on its own.`);
}
