// npm run bench [-- SUITE...]: measures, and rewrites those suites' figures in docs/performance.md.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir, type } from 'node:os';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { pathOf } from './support/run.js';

const SUITES = ['streams', 'command', 'memory', 'one-write', 'small', 'random-access', 'uploads'];
const PAGE = pathOf('../docs/performance.md');

const chosen = process.argv.length > 2 ? process.argv.slice(2) : SUITES;
if (!chosen.every((name) => SUITES.includes(name))) {
  console.error(`The suites are: ${SUITES.join(', ')}.`);
  process.exit(2);
}

async function publish(name, text) {
  const place = new RegExp(`(<!-- ${name} -->).*(<!-- /${name} -->)`, 's');
  const page = readFileSync(PAGE, 'utf8').replace(
    place,
    (_, open, close) => `${open}\n\n${text}\n\n${close}`,
  );
  writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}

const root = mkdtempSync(join(tmpdir(), 'sealpack-bench-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));
// Left to itself, a signal ends the process without an 'exit' event.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const machine = `${availableParallelism()} cores, ${cpus()[0].model.trim()}, ${type()}, Node ${process.versions.node}`;
await publish('machine', `Measured on: ${machine}.`);

for (const name of chosen) {
  console.log(`\n## ${name}\n`);
  const folder = mkdtempSync(join(root, name));
  const { run } = await import(`./suites/${name}.js`);
  const text = (await run(folder)).join('\n\n');
  rmSync(folder, { recursive: true });
  console.log(await format(text, { parser: 'markdown' }));
  await publish(name, text);
}
