// What a theme is, and which ones the receiver takes. The pages and the server share this file.
import { SealpackError, type Header } from 'sealpack/web';
import * as v from 'valibot';

const text = (pattern: RegExp, rule: string) =>
  v.pipe(v.string(rule), v.trim(), v.regex(pattern, rule));

/** What a package's header tells anyone. */
export const Label = v.object({
  // No control characters, and none that reverse the text around them.
  name: text(
    /^[^\p{Cc}\p{Cs}\p{Bidi_Control}]{1,60}$/u,
    'A theme needs a name of 1 to 60 printable characters.',
  ),
  version: text(
    /^\d{1,4}\.\d{1,4}\.\d{1,4}$/,
    'A theme needs a version of three numbers, such as 2.1.0.',
  ),
});
export type Label = v.InferOutput<typeof Label>;

/** The manifest.json inside the ZIP, which only the receiver can read. */
const Theme = v.object(
  {
    ...Label.entries,
    colour: text(/^#[\da-f]{6}$/i, 'A theme needs a colour in the form #rrggbb.'),
  },
  'A theme needs a name, a version and a colour.',
);
export type Theme = v.InferOutput<typeof Theme>;

export type Installed = Theme & { files: string[] };

export const FLAG = 'THEME';

/** The checks that need no secret, so the page runs them before the server does. */
export const headerRules = {
  flag: FLAG,
  limits: { maxSize: 10 * 2 ** 30 },
  metadataSchema: Label,
  validate({ metadata: { version } }: Header<Label>): void {
    if (Number.parseInt(version, 10) >= 2) return;
    throw refusal(`Version ${version} is too old. Make this theme again as 2.0.0 or later.`);
  },
};

/** An error that a gate passes on to its client, with the status 422. */
export function refusal(reason: string): SealpackError {
  return new SealpackError('ERR_SEALPACK_REJECTED', reason);
}

export function toTheme(value: unknown): Theme {
  const { success, output, issues } = v.safeParse(Theme, value);
  if (!success) throw refusal(issues[0].message);
  return output;
}

/** Only letters, digits, dots and hyphens, so it is safe in a path and in an HTTP header. */
export function fileNameOf({ name, version }: Label): string {
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return `${plain.match(/[a-z\d]+/g)?.join('-') ?? 'theme'}-${version}.theme`;
}
