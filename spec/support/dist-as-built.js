// Keeps tsx from rewriting the `import()` calls in dist/. The specs then run the code that ships,
// and c8 can add their counts, by offset, to those of the programs that they start.
import { readFileSync } from 'node:fs';
import nodeModule from 'node:module';

const DIST = new URL('../../dist/', import.meta.url).href;

export function load(url, context, next) {
  if (!url.startsWith(DIST)) return next(url, context);
  return { format: 'module', source: readFileSync(new URL(url)), shortCircuit: true };
}

// This hook must be of the same kind as tsx's, because Node 22 cannot load CommonJS through both
// kinds. tsx takes `registerHooks` from these versions on, and `register` before.
const [major, minor, patch] = process.versions.node.split('.').map(Number);
const since = { 22: [22, 3], 24: [11, 1], 25: [1, 0] }[major];
const isInThread = since ? (minor - since[0] || patch - since[1]) >= 0 : major > 25;

// `register` loads this file again, in a thread of its own.
if (isInThread) nodeModule.registerHooks({ load });
else if (!import.meta.url.endsWith('?hooks')) nodeModule.register(`${import.meta.url}?hooks`);
