import { createDecipheriv, type DecipherGCM } from 'node:crypto';
import type { Machine, Piece } from '../core/machine.js';
import { fault } from '../errors.js';
import { ByteBuffer } from '../format/byte-buffer.js';
import { EMPTY, latin1, type Bytes } from '../format/bytes.js';
import { PREAMBLE_LENGTH } from '../format/preamble.js';
import { notAPackage } from '../format/sniff.js';
import { orUndefined } from '../keys/recipients/recipient.js';
import { lazy } from '../lazy.js';
import type { KeyInput } from '../types.js';
import type { ClassicHeader } from './header.js';
import { decodeClassicPreamble, decodeSecrets, OAEP_SHA1, SECRET_LENGTHS } from './layout.js';
import { readRsaKey } from './rsa-key.js';

const SLICE_LENGTH = 256 * 1024;

export interface ClassicOpening {
  readonly header: ClassicHeader;
  readonly data: Bytes;
}

/** A classic file in, plaintext out. Nothing is verified until `end` has been drained. */
export function classicMachine(input: KeyInput, flag: string): Machine<ClassicOpening> {
  const privateKey = lazy(async () =>
    (await readRsaKey(input, 'key')).secretKey(OAEP_SHA1, ['decrypt']),
  );
  const head = new ByteBuffer();
  let decipher: DecipherGCM | undefined;
  let bytes = 0;

  async function unwrap(wrapped: Bytes) {
    const json = await orUndefined(crypto.subtle.decrypt(OAEP_SHA1, await privateKey(), wrapped));
    if (json) return decodeSecrets(json);
    throw fault(
      'NO_MATCHING_KEY',
      'This classic file is for another key, or its header is damaged.',
    );
  }

  const piece = (data: Bytes): Piece => {
    bytes += data.length;
    return { data, progress: { bytes, total: undefined } };
  };

  return {
    // eslint-disable-next-line require-yield -- a reader has no output until it has had input
    async *start() {
      await privateKey();
    },

    async *write(written) {
      let rest = written;
      if (!decipher) {
        rest = head.fill(rest, PREAMBLE_LENGTH);
        if (head.length < PREAMBLE_LENGTH) return;
        const { start, end } = decodeClassicPreamble(head.bytes, flag);
        rest = head.fill(rest, end);
        if (head.length < end) return;

        const { key, iv, tag, privateMetadata } = await unwrap(head.bytes.subarray(start));
        decipher = createDecipheriv('aes-256-gcm', key, iv, { authTagLength: SECRET_LENGTHS.tag });
        decipher.setAuthTag(tag);
        yield { header: Object.freeze({ flag, headerLength: end, privateMetadata }), data: EMPTY };
      }
      for (let offset = 0; offset < rest.length; offset += SLICE_LENGTH) {
        yield piece(decipher.update(rest.subarray(offset, offset + SLICE_LENGTH)));
      }
    },

    // eslint-disable-next-line @typescript-eslint/require-await -- a machine's steps are async
    async *end() {
      if (!decipher) throw endedInHeader(latin1(head.bytes), flag);
      let last: Bytes;
      try {
        last = decipher.final();
      } catch {
        const message = 'This classic file is damaged or truncated. Discard all that it gave.';
        throw fault('BODY_TAMPERED', message, { offset: head.length });
      }
      yield piece(last);
    },
  };
}

function endedInHeader(text: string, flag: string): Error {
  return text !== '' && flag.startsWith(text.slice(0, flag.length))
    ? fault('TRUNCATED', 'This classic file ends inside its header. Get a new copy.')
    : notAPackage(text, [`classic ${flag}`]);
}
