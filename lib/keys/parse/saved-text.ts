// Undoes what editors, shells and environments do to the text of a key file.
import { latin1, type Bytes } from '../../util/bytes.js';

// A line of base64 can start with "//" too. So "//" with no space or dash after it is a comment only
// if a PEM key, a JWK or XML starts on that line, before any key has ended there.
const KEY_START = String.raw`(?:(?!-----END|(?:<|&lt;)\\*/|\\n).)*?(?:-----BEGIN|\{|<\w|&lt;\w)`;
const COMMENT = String.raw` *(?:#|;|//[ -]|//${KEY_START})`;
const COMMENT_LINE = RegExp(`^${COMMENT}.*`, 'gm');
const ESCAPED_COMMENT_LINE = RegExp(String.raw`(^["']?|\\n)${COMMENT}.*?(?=\\{1,2}n|$)`, 'g');

/** Keys are ASCII, so dropping NULs and blanking the rest undoes any Unicode encoding or BOM. */
export function toAscii(saved: string | Bytes): string {
  let text = typeof saved === 'string' ? saved : latin1(saved);
  if (text.startsWith('\xff\xfe')) text = withoutLetters(text, /((?:.\0)*)((?:.[^\0])*)/gs);
  else if (text.startsWith('\xfe\xff')) text = withoutLetters(text, /((?:\0.)*)((?:[^\0].)*)/gs);
  return text
    .replaceAll('\0', '')
    .replace(/\r\n?/g, '\n')
    .replace(/[^\n!-~]+/g, ' ');
}

/** Blanks UTF-16's other letters, because one of their two bytes may equal "#" or a line end. */
function withoutLetters(bytes: string, asciiThenOther: RegExp): string {
  return bytes.replace(asciiThenOther, (all, ascii: string, other: string) => {
    // A long run of base64 was never UTF-16: it is a key that `>>` appended in ASCII. Keep it.
    const isKey = /[\w+/-]{32}/.test(other.replaceAll('\0', ''));
    return isKey || other === '' ? all : `${ascii} `;
  });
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

/** Turns `\n` into line ends, unless the text has real ones: there it may be `DOMAIN\nick`. */
export function inLines(text: string): string {
  return hasLineEnds(text) ? text : unescape(text);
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
