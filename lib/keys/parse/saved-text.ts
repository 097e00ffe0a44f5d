// Undoes what editors, shells and environments do to the text of a key file.
import { latin1, type Bytes } from '../../util/bytes.js';

// A line of base64 can start with "//" too. So "//" with no space or dash after it is a comment only
// if a PEM key, a JWK or XML starts on that line, before any key has ended there.
const KEY_START = String.raw`(?:(?!-----END|(?:<|&lt;)\\*/|\\n).)*?(?:-----BEGIN|\{|<\w|&lt;\w)`;
const COMMENT = String.raw` *(?:#|;|//[ -]|//${KEY_START})`;
const COMMENT_LINE = RegExp(`^${COMMENT}.*`, 'gm');
const ESCAPED_COMMENT_LINE = RegExp(String.raw`(^["']?|\\n)${COMMENT}.*?(?=\\{1,2}n|$)`, 'g');

/** A letter that is not ASCII. Inside a word, U+FFFD stands for one of a legacy code page. */
const OTHER_LETTER = /(?!\w)[\p{L}\p{M}]|(?<=[a-z])\ufffd+(?=[a-z@])/gu;

const STRING = String.raw`"(?:\\.|[^"\\])*"|'[^']*'`;
/** The fields of JSON, YAML, CSV or a script, up to and into a string that has not ended. */
const INTO_A_STRING = RegExp(
  String.raw`^((?:(?:[\w.?-]+|${STRING})?[ :=,;{}[\]()])*)(?:"((?:\\.|[^"\\])*)|'([^']*))$`,
);
/** A string that is neither the first of its line nor a property's name. */
const FIELD_VALUE = RegExp(`(?<=[=:,;] ?)(?:${STRING})(?! *:)`, 'g');
const COMMENT_START = /(^|[ "'])(#|\/[/*]|<!--|\* )|(^|[ ,{[])["'] *;/;

/**
 * Keys are ASCII, so dropping NULs and blanking the rest undoes any Unicode encoding or BOM.
 *
 * @param letter - What other letters become.
 */
export function toAscii(saved: string | Bytes, letter = ' '): string {
  return decode(saved)
    .replaceAll('\0', '')
    .replace(/\r\n?/g, '\n')
    .replace(OTHER_LETTER, (found) => (letter === ' ' ? found : letter))
    .replace(/[^\n!-~]+/g, ' ');
}

function decode(saved: string | Bytes): string {
  const start = typeof saved === 'string' ? saved.slice(0, 2) : latin1(saved.subarray(0, 2));
  if (start !== '\xff\xfe' && start !== '\xfe\xff') {
    return typeof saved === 'string' ? saved : new TextDecoder().decode(saved);
  }
  // UTF-16 is decoded run by run, because `>>` may have appended a key in ASCII.
  const [high, runs] =
    start === '\xff\xfe' ? [1, /((?:.\0)*)((?:.[^\0])*)/gs] : [0, /((?:\0.)*)((?:[^\0].)*)/gs];
  const toLetter = (pair: string) =>
    String.fromCharCode(pair.charCodeAt(high) * 256 + pair.charCodeAt(1 - high));
  const bytes = typeof saved === 'string' ? saved : latin1(saved);
  return bytes.replace(runs, (all, ascii: string, other: string) => {
    const isAppended = /[\w+/-]{32}/.test(other.replaceAll('\0', ''));
    return isAppended ? all : ascii + other.replace(/../gs, toLetter);
  });
}

/** The text without comments, with real line ends, and with "?" for a name's other letters. */
export function plainLines(saved: string | Bytes): string {
  const text = toAscii(saved, '?');
  // Where there are real line ends, `\n` is no escape: it may be `DOMAIN\nick`.
  return withoutComments(hasLineEnds(text) ? text : unescape(text));
}

/** Splits the start of a line in two: what leads up to the string that it was saved in, and itself. */
export function unquoted(start: string): [outside: string, inside: string] {
  const [, fields = '', double, single] = INTO_A_STRING.exec(start) ?? [];
  const quoted = isPlainText(fields) ? (double ?? single) : undefined;
  let inside = quoted ?? start;
  while (/^[^"]*\\"/.test(inside)) inside = inside.replace(/\\(["\\/])/g, '$1');
  return [quoted === undefined ? '' : `${fields}"`, inside];
}

/** Whether the text before a key neither starts a comment nor sets a time for that key. */
export function isPlainText(text: string): boolean {
  return !COMMENT_START.test(text.replace(FIELD_VALUE, '')) && !/valid.(after|before)/i.test(text);
}

/** Undoes what JSON writers do to PEM, once or twice: PHP escapes "/", .NET "+" and Gson "=". */
export function unescape(text: string): string {
  return text
    .replace(/\\{1,2}[nr]/g, '\n')
    .replace(/\\{1,2}t/g, ' ')
    .replace(/\\{1,3}\//g, '/')
    .replace(/\\{1,2}u00(2[bf]|3[cde])/gi, (_, hex: string) =>
      String.fromCharCode(parseInt(hex, 16)),
    );
}

/** Empties the comment lines, so that the others keep their numbers. */
export function withoutComments(text: string): string {
  return hasLineEnds(text)
    ? text.replace(COMMENT_LINE, '')
    : text.trim().replace(ESCAPED_COMMENT_LINE, '$1');
}

function hasLineEnds(text: string): boolean {
  return text.trim().includes('\n');
}
