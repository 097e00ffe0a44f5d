// Undoes what editors, shells and environments do to the text of a key file.
import { latin1, type Bytes } from '../../util/bytes.js';

// A line of base64 may start with two slashes, but then goes on in base64.
const COMMENT_LINE = /^ *(#|;|\/\/[ {-]).*/gm;
const ESCAPED_COMMENT_LINE = /(^["']?|\\n) *(#|;|\/\/[ {-]).*?(?=\\{1,2}n|$)/g;

/** Keys are ASCII, so dropping NULs and blanking the rest undoes any Unicode encoding or BOM. */
export function toAscii(saved: string | Bytes): string {
  let text = typeof saved === 'string' ? saved : latin1(saved);
  // Half of a UTF-16 letter must not pass for a line end, which would end a comment early.
  if (/^(\xff\xfe|\xfe\xff)/.test(text)) {
    text = text.replace(/../gs, (unit) => (unit.includes('\0') ? unit : unit.replace(/\s/g, ' ')));
  }
  return text
    .replaceAll('\0', '')
    .replace(/\r\n?/g, '\n')
    .replace(/[^\n!-~]+/g, ' ');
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

/** The text with real line ends. Where it has some already, `DOMAIN\nick` is no escape. */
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
