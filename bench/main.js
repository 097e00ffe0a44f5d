// npm run bench [-- [--quick] SUITE...]: measures, and rewrites those suites' figures in docs/performance.md.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir, type } from 'node:os';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { isQuick } from './support/mode.js';
import { pathOf } from './support/run.js';

const SUITES = readdirSync(pathOf('suites')).map((name) => name.replace('.js', ''));
const PAGE = pathOf('../docs/performance.md');

const named = process.argv.slice(2).filter((word) => word !== '--quick');
const chosen = named.length > 0 ? named : SUITES;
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

// It makes every Node process read certificates at start-up, which no measured child needs.
delete process.env.NODE_EXTRA_CA_CERTS;

for (const name of chosen) {
  console.log(`\n## ${name}\n`);
  const folder = mkdtempSync(join(root, name));
  const { run } = await import(`./suites/${name}.js`);
  const text = [...(await run(folder)), `Measured on ${machine}.`].join('\n\n');
  rmSync(folder, { recursive: true });
  console.log(await format(text, { parser: 'markdown' }));
  if (!isQuick) await publish(name, text);
}
