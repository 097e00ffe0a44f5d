import { relative } from 'node:path';
import type { Context } from 'mocha';

/**
 * Call it in a `before` hook of specs that need a program. If the program is missing they are
 * skipped with a warning, or fail under CI, where nobody would read a warning.
 */
export function needs(context: Context, name: string, isPresent: unknown): void {
  if (isPresent) return;
  const suite = context.test?.parent?.fullTitle();
  if (!['', '0', 'false'].includes(process.env.CI?.toLowerCase() ?? '')) {
    throw new Error(`${name} is missing, and CI must run "${suite}". Install ${name}.`);
  }
  // .ci/run finds the file's name in this line, and runs it again once the program is there.
  const file = relative('.', context.test?.parent?.file ?? '');
  const warning = `!!! SKIPPED in ${file}: "${suite}" needs ${name}. Install it to run these specs.`;
  console.warn(`\n${warning}\n`);
  // Once more below the summary, where it cannot scroll away.
  process.once('exit', () => console.warn(warning));
  context.skip();
}
