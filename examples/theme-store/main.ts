import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startStore } from './server/store.js';

function quit(message: string): never {
  console.error(message);
  process.exit(1);
}

const port = process.env.PORT ?? '4180';
if (!/^\d+$/.test(port) || Number(port) > 65535) {
  quit(`PORT must be a number from 0 to 65535, not "${port}".`);
}

const folder = mkdtempSync(join(tmpdir(), 'theme-store-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
// Left to itself, a signal ends the process without an 'exit' event.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit());

try {
  const { url } = await startStore(Number(port), folder);
  console.log(`Make a theme:  ${url}/maker`);
  console.log(`Install it:    ${url}/receiver`);
  console.log(`The theme is unpacked in ${join(folder, 'theme')}, until you press Ctrl+C.`);
} catch (error) {
  const { code } = error as NodeJS.ErrnoException;
  if (code !== 'EADDRINUSE' && code !== 'EACCES') throw error;
  const problem = code === 'EACCES' ? 'is not allowed' : 'is taken';
  quit(`Port ${port} ${problem}. Set PORT to another, or to 0 for any free one.`);
}
