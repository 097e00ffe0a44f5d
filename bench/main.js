// npm run bench [-- [--quick] SUITE...]: measures, and rewrites those suites' figures in docs/performance.md.
// Targets are printed only, and so is all of a suite for which that page has no place.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir, type } from 'node:os';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { releaseFolder } from '../spec/support/release.js';
import { isQuick } from './support/mode.js';
import { RELEASE } from './support/release.js';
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

// Built now, so that no measured process has to.
releaseFolder(RELEASE);

const machine = `${availableParallelism()} cores, ${cpus()[0].model.trim()}, ${type()}, Node ${process.versions.node}`;

// It makes every Node process read certificates at start-up, which no measured child needs.
delete process.env.NODE_EXTRA_CA_CERTS;

for (const name of chosen) {
  console.log(`\n## ${name}\n`);
  const folder = mkdtempSync(join(root, name));
  const { run } = await import(`./suites/${name}.js`);
  const start = performance.now();
  const blocks = await run(folder);
  rmSync(folder, { recursive: true });
  const seconds = Math.round((performance.now() - start) / 1000);
  const all = [...blocks.map((block) => block.unpublished ?? block), `${seconds} s on ${machine}.`];
  console.log(await format(all.join('\n\n'), { parser: 'markdown' }));
  const published = [...blocks.filter((block) => !block.unpublished), `<sub>${machine}</sub>`];
  if (!isQuick) await publish(name, published.join('\n\n'));
}
