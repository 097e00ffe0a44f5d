import { toBase64, type Bytes } from '../../util/bytes.js';
import { damagedKey, decodeBase64 } from '../key.js';

export interface PemBlock {
  readonly label: string;
  /** @throws `INVALID_KEY` if the block is damaged. */
  decode(): {
    der: Bytes;
    /** The cipher and IV of a key in OpenSSL's traditional encrypted form. */
    dekInfo: string | undefined;
  };
}

export const PEM_BLOCK = /-----BEGIN .*?(-----END [A-Z\d ]*-*|$)/gs;

const TRADITIONAL_HEADERS = /^\s*Proc-Type: ?4,ENCRYPTED\s*DEK-Info: ?([\w-]+,[\dA-Fa-f]+)\s/;

export function toPem(label: string, der: Bytes, dekInfo?: string): string {
  const headers = dekInfo ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${dekInfo}\n\n` : '';
  const lines = toBase64(der).replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${headers}${lines}-----END ${label}-----\n`;
}

/** The blocks in some text, whatever stands between them. */
export function pemBlocks(text: string): PemBlock[] {
  const [, ...blocks] = text.split('-----BEGIN ');
  return blocks.map((block) => ({
    label: block.split('-', 1).join(),
    decode() {
      const [, body = '', end = ''] = block.split('-----', 3);
      if (!end.startsWith('END')) throw damagedKey();
      const [headers = '', dekInfo] = TRADITIONAL_HEADERS.exec(body) ?? [];
      return { dekInfo, der: decodeBase64(body.slice(headers.length)) };
    },
  }));
}
