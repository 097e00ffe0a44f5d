// What a theme is, and which ones the receiver takes. The pages and the server share this file.
import { SealpackError, type Header } from 'sealpack/web';

/** What a package's header tells anyone. */
export interface Label {
  readonly name: string;
  readonly version: string;
}

/** The manifest.json inside the ZIP, which only the receiver can read. */
export interface Theme extends Label {
  readonly colour: string;
}

export interface Installed extends Theme {
  readonly files: readonly string[];
}

export const FLAG = 'THEME';
const OLDEST_MAJOR = 2;

// No control characters, and none that reverse the text around them.
const NAME = /^[^\p{Cc}\p{Cs}\p{Bidi_Control}]{1,60}$/u;
const VERSION = /^\d{1,4}\.\d{1,4}\.\d{1,4}$/;
const COLOUR = /^#[\da-f]{6}$/i;

/** The checks that need no secret, so the page runs them before the server does. */
export const headerRules = {
  flag: FLAG,
  limits: { maxSize: 10 * 2 ** 30 },
  validate({ metadata }: Header): void {
    const { version } = toLabel(metadata);
    if (Number.parseInt(version, 10) < OLDEST_MAJOR) {
      refuse(
        `Version ${version} is too old. Make this theme again as ${OLDEST_MAJOR}.0.0 or later.`,
      );
    }
  },
};

export function refuse(reason: string): never {
  throw new SealpackError('ERR_SEALPACK_REJECTED', reason);
}

export function toLabel(value: unknown): Label {
  const name = field(value, 'name').trim();
  const version = field(value, 'version');
  if (!NAME.test(name)) refuse('A theme needs a name of 1 to 60 printable characters.');
  if (!VERSION.test(version)) refuse('A theme needs a version of three numbers, such as 2.1.0.');
  return { name, version };
}

export function toTheme(value: unknown): Theme {
  const label = toLabel(value);
  const colour = field(value, 'colour');
  if (!COLOUR.test(colour)) refuse('A theme needs a colour in the form #rrggbb.');
  return { ...label, colour };
}

/** Only letters, digits, dots and hyphens, so it is safe in a path and in an HTTP header. */
export function fileNameOf({ name, version }: Label): string {
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return `${plain.match(/[a-z\d]+/g)?.join('-') ?? 'theme'}-${version}.theme`;
}

function field(value: unknown, name: string): string {
  const found = (value as Record<string, unknown> | null | undefined)?.[name];
  return typeof found === 'string' ? found : '';
}
