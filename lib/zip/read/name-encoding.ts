// From the bytes of a name to its text. A ZIP says whether a name is UTF-8, but many makers leave
// that out, and none says which code page it has used instead.
import { isAscii, isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import { badEntry } from '../names.js';
import { UTF8_FLAG } from '../records.js';
import type { DirectoryRecord } from './parser.js';

/** A name as the ZIP holds it. */
export interface RawName {
  readonly bytes: Buffer;
  /** Whether the ZIP leaves its encoding open. */
  readonly isUnmarked: boolean;
  readonly isFromUnix: boolean;
}

/** Gives undefined for bytes that are not text in its encoding. */
export type CodePage = (bytes: Buffer) => string | undefined;

const UNICODE_PATH_FIELD = 0x7075;

/** Bytes 128 to 255 in the code pages of Windows Explorer that `TextDecoder` lacks. */
const DOS_CODE_PAGES = new Map([
  [
    'cp437',
    'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐' +
      '└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\xa0',
  ],
  [
    'cp850',
    'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐' +
      '└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\xad±‗¾¶§÷¸°¨·¹³²■\xa0',
  ],
  [
    'cp852',
    'ÇüéâäůćçłëŐőîŹÄĆÉĹĺôöĽľŚśÖÜŤťŁ×čáíóúĄąŽžĘę¬źČş«»░▒▓│┤ÁÂĚŞ╣║╗╝Żż┐' +
      '└┴┬├─┼Ăă╚╔╩╦╠═╬¤đĐĎËďŇÍÎě┘┌█▄ŢŮ▀ÓßÔŃńňŠšŔÚŕŰýÝţ´\xad˝˛ˇ˘§÷¸°¨˙űŘř■\xa0',
  ],
]);

/**
 * An accent in a Latin word, or a word in Greek, Cyrillic, Hebrew or Arabic. A run of accents is
 * tried only from its start, or the time would grow with the square of its length.
 */
const LIKELY_TEXT =
  /(?<=[a-z])[À-ž\p{Mn}]+|(?<![À-ž])[À-ž]+(?=[a-z])|[Ά-ώ]{3,}|[Ѐ-џ]{3,}|[\u05d0-\u064a]{3,}/giu;
const TWO_BYTE_CHARACTER = /[\u0080-\u07ff]/;
/** What `TextDecoder` makes of some characters that it lacks, such as Windows' additions to euc-kr. */
const C1_CONTROL = /[\x80-\x9f]/;

/** @throws TypeError or RangeError unless `nameEncoding` is undefined or names an encoding. */
export function optionalCodePage(nameEncoding: unknown): CodePage | undefined {
  if (nameEncoding === undefined) return undefined;
  if (typeof nameEncoding !== 'string') throw new TypeError('"nameEncoding" must be a string.');
  const upperHalf = DOS_CODE_PAGES.get(nameEncoding.toLowerCase());
  if (upperHalf) {
    return (bytes) =>
      bytes.toString('latin1').replace(/[\x80-\xff]/g, (char) => {
        return upperHalf.charAt(char.charCodeAt(0) - 0x80);
      });
  }
  const decoder = strictDecoder(nameEncoding);
  return (bytes) => {
    try {
      const name = decoder.decode(bytes);
      return C1_CONTROL.test(name) ? undefined : name;
    } catch {
      return undefined;
    }
  };
}

export function rawNameOf(record: DirectoryRecord, isFromUnix: boolean): RawName {
  const { name: bytes, flags } = record;
  const unicode = unicodeNameOf(record);
  if (unicode) return { bytes: unicode, isUnmarked: false, isFromUnix };
  return { bytes, isUnmarked: !(flags & UTF8_FLAG) && !isAscii(bytes), isFromUnix };
}

/**
 * WinZip and Info-ZIP add the name in UTF-8, after a version and the other name's checksum. That
 * shows whether a renaming has left the field behind.
 */
function unicodeNameOf({ name, extraFields }: DirectoryRecord): Buffer | undefined {
  const field = extraFields.get(UNICODE_PATH_FIELD);
  if (!field || field.length < 6 || field[0] !== 1) return undefined;
  const unicode = field.subarray(5);
  return field.readUInt32LE(1) === crc32(name) && isUtf8(unicode) ? unicode : undefined;
}

/**
 * Chooses one encoding for all of an archive's unmarked names, and gives what decodes each name.
 * That throws `BAD_ARCHIVE` where it could only guess.
 */
export function nameDecoder(
  names: readonly RawName[],
  codePage: CodePage | undefined,
): (name: RawName) => string {
  // Unix has long used UTF-8. Windows uses it seldom, so there the user's word counts for more.
  const isNotUtf8 = ({ bytes, isUnmarked, isFromUnix }: RawName) =>
    isUnmarked && !(isUtf8(bytes) && (isFromUnix || (!codePage && readsAsUtf8(bytes))));
  const legacy = names.find(isNotUtf8);
  if (legacy && !codePage) {
    throw badEntry(
      legacy.bytes.toString('latin1').replace(/[\x80-\xff]/g, '?'),
      'has a name in a legacy code page. Say which with "nameEncoding" (--name-encoding), ' +
        'such as gbk, shift_jis or cp437.',
    );
  }
  return ({ bytes, isUnmarked }) => {
    if (legacy && isUnmarked) {
      const name = codePage?.(bytes);
      if (name !== undefined) return name;
      throw badEntry(String(bytes), 'has a name that cannot be read in the given "nameEncoding".');
    }
    if (isUtf8(bytes)) return String(bytes);
    throw badEntry(String(bytes), 'has a name that is marked as UTF-8, but is not.');
  };
}

/** Many short names in GBK are valid UTF-8 by chance: 图片 would become "ͼƬ". */
function readsAsUtf8(bytes: Buffer): boolean {
  return !TWO_BYTE_CHARACTER.test(String(bytes).replace(LIKELY_TEXT, ''));
}

function strictDecoder(label: string) {
  try {
    return new TextDecoder(label, { fatal: true });
  } catch (cause) {
    throw new RangeError(
      `There is no encoding ${JSON.stringify(label)} for "nameEncoding". Use a label that ` +
        'TextDecoder knows, such as gbk or shift_jis, or cp437, cp850 or cp852.',
      { cause },
    );
  }
}
