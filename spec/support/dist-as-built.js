// Keeps tsx from rewriting the `import()` calls in dist/. The specs then run the code that ships,
// and c8 can add their counts, by offset, to those of the programs that they start.
import { readFileSync } from 'node:fs';
import nodeModule from 'node:module';

const DIST = new URL('../../dist/', import.meta.url).href;

export function load(url, context, next) {
  if (!url.startsWith(DIST)) return next(url, context);
  return { format: 'module', source: readFileSync(new URL(url)), shortCircuit: true };
}

// Node 20 has only `register`, which loads this file again in a thread of its own.
if (nodeModule.registerHooks) nodeModule.registerHooks({ load });
else if (!import.meta.url.endsWith('?hooks')) nodeModule.register(`${import.meta.url}?hooks`);
