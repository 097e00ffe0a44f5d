import { createDecipheriv, type DecipherGCM } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Piece } from '../core/body.js';
import type { Operation, Started } from '../core/operation.js';
import { fault } from '../errors.js';
import { PREAMBLE_LENGTH } from '../format/preamble.js';
import { notAPackage } from '../format/sniff.js';
import { orUndefined } from '../keys/recipients/recipient.js';
import type { KeyInput } from '../types.js';
import type { ByteReader } from '../util/byte-reader.js';
import { concat, EMPTY, latin1, type Bytes } from '../util/bytes.js';
import type { ClassicHeader } from './header.js';
import { decodeClassicPreamble, decodeSecrets, OAEP_SHA1, SECRET_LENGTHS } from './layout.js';
import { readRsaKey } from './rsa-key.js';

const SLICE_LENGTH = 256 * 1024;

/** A classic file in, plaintext out. Nothing is verified until the last piece has come. */
export function classicDecryption(
  keyInput: KeyInput,
  flag: string,
): Operation<ClassicHeader, Started<ClassicHeader>> {
  return async (input) => {
    const privateKey = await (await readRsaKey(keyInput, 'key')).secretKey(OAEP_SHA1, ['decrypt']);

    const preamble = await input.read(PREAMBLE_LENGTH);
    if (preamble.length < PREAMBLE_LENGTH) throw endedInHeader(latin1(preamble), flag);
    const { start, end } = decodeClassicPreamble(preamble, flag);
    const bytes = concat([preamble, await input.read(end - PREAMBLE_LENGTH)]);
    if (bytes.length < end) throw endedInHeader(latin1(bytes), flag);

    const wrapped = bytes.subarray(start);
    const json = await orUndefined(crypto.subtle.decrypt(OAEP_SHA1, privateKey, wrapped));
    if (!json) {
      throw fault(
        'NO_MATCHING_KEY',
        'This classic file is for another key, or its header is damaged.',
      );
    }
    const { key, iv, tag, privateMetadata } = decodeSecrets(json);
    const decipher = createDecipheriv('aes-256-gcm', key, iv, {
      authTagLength: SECRET_LENGTHS.tag,
    });
    decipher.setAuthTag(tag);

    const header = Object.freeze({ flag, headerLength: end, privateMetadata });
    return { header, headerBytes: EMPTY, pieces: decryptBody(decipher, input, end) };
  };
}

async function* decryptBody(
  decipher: DecipherGCM,
  input: ByteReader,
  offset: number,
): AsyncGenerator<Piece> {
  let bytes = 0;
  let nextTurnAt = SLICE_LENGTH;
  const piece = (data: Bytes): Piece => {
    bytes += data.length;
    return { data, progress: { bytes, total: undefined } };
  };

  for await (const sealed of input) {
    for (let at = 0; at < sealed.length; at += SLICE_LENGTH) {
      yield piece(decipher.update(sealed.subarray(at, at + SLICE_LENGTH)));
      if (bytes < nextTurnAt) continue;
      nextTurnAt = bytes + SLICE_LENGTH;
      await nextTurn();
    }
  }

  let last: Bytes;
  try {
    last = decipher.final();
  } catch (cause) {
    const message = 'This classic file is damaged or truncated. Discard all that it gave.';
    throw fault('BODY_TAMPERED', message, { offset, cause });
  }
  yield piece(last);
}

function endedInHeader(text: string, flag: string): Error {
  return text !== '' && flag.startsWith(text.slice(0, flag.length))
    ? fault('TRUNCATED', 'This classic file ends inside its header. Get a new copy.')
    : notAPackage(text, [`classic ${flag}`]);
}
