/* eslint-disable no-control-regex -- these patterns describe binary files */
import { fault, type SealpackError } from '../errors.js';

const CURL_REMEDY = 'If curl sent it, use --data-binary, not -d.';
/** A server's error page is often saved in place of the download. */
const PAGE_REMEDY = 'Download it again.';

// The first match counts. Each pattern is tried on at most 24 bytes, one character to a byte.
const LOOKS: readonly (readonly [RegExp, string, string?])[] = [
  [/^$/, 'an empty file'],
  [/^PK(\x03\x04|\x05\x06|\x07\x08)/, 'a ZIP archive'],
  [/^.{4}ftyp(hei|mif|avi)/s, 'a HEIF image'],
  [/^.{4}ftypqt/s, 'a QuickTime video'],
  [/^.{4}ftyp/s, 'an MP4 video'],
  [/^\x1a\x45\xdf\xa3/, 'a WebM or Matroska video'],
  [/^\x1f\x8b/, 'a gzip file'],
  [/^(7z\xbc\xaf|Rar!\x1a)/, 'a 7z or RAR archive'],
  [/^\x89PNG/, 'a PNG image'],
  [/^\xff\xd8\xff/, 'a JPEG image'],
  [/^%PDF-/, 'a PDF document'],
  [/^age-encryption/, 'an age file'],
  [/^-----BEGIN /, 'a PEM key or certificate'],
  [/^(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)/i, 'an HTML page', PAGE_REMEDY],
  [/^(\xef\xbb\xbf)?\s*<(\?xml|Error>)/, 'an XML document', PAGE_REMEDY],
  [/^(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*["}]/, 'a JSON document', PAGE_REMEDY],
  [
    /^\xff\xfe[!-~]\0([\0 -~]\0){7}0\x000\x000\0/,
    "a package that a shell's > turned into UTF-16",
    'Write it again with -o in place of >.',
  ],
  [
    /^[!-~][\0 -~]{7}[\da-f]{8}(\xef\xbf\xbd|\xc2\x89|\?)seal/,
    'a package that was decoded as text',
    'Copy it again as binary.',
  ],
  [/^[!-~]{9,15}\x89sealpk/, 'a package that lost its zero bytes', CURL_REMEDY],
  [/^.{12}MDA.{5}[MNOYZ][IYo4]lz/, 'a package in base64', 'Decode it with "base64 -d".'],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer', 'Fetch the file with "git lfs pull".'],
  [
    /^[!-~]{1,8}[\0 ]{0,7}00000[1-4][\dA-Fa-f]0.{0,15}[^\t\n\r -~]/s,
    'a file in the classic layout',
    'Read it with "sealpack/classic" or "sealpack convert".',
  ],
  [/^(\xff\xfe|\xfe\xff)/, 'UTF-16 text'],
  // UTF-8, whose last character may be cut short.
  [/^([\t\n\r -~]|[\xc2-\xf4]([\x80-\xbf]{1,3}|$))+$/, 'plain text'],
];

/** Says what a file is, from its first bytes. */
export function notAPackage(start: string, flags: readonly string[] | undefined): SealpackError {
  const wanted = `a ${flags?.join(' or ') ?? 'sealpack'} package`;
  // Some versions of curl -d also drop the rest of each line after a zero byte.
  const isCut = flags?.some((flag) => start.startsWith(flag) && start[flag.length] !== '\0');
  const other = [undefined, 'some other kind of file', isCut ? CURL_REMEDY : undefined] as const;
  const [, look, remedy] = LOOKS.find(([is]) => is.test(start)) ?? other;
  const message = `This is ${look}, not ${wanted}.`;
  return fault('NOT_A_PACKAGE', remedy ? `${message} ${remedy}` : message);
}
