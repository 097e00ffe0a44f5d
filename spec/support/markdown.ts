import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { ROOT } from './helpers.ts';

/** A page's fenced blocks, each with the heading above it. `path` may be relative to the root. */
export function codeBlocks(path) {
  const page = readFileSync(resolve(ROOT, path), 'utf8').replaceAll('\r\n', '\n');
  const headingOrBlock = /^#+ +([^\n]+)|^( *)(`{3,})(\S*)[^\n]*\n(.*?)^ *\3$/gms;
  const blocks = [];
  let heading;
  for (const [, title, indent, , language, code] of page.matchAll(headingOrBlock)) {
    if (title) heading = title;
    else blocks.push({ heading, language, code: code.replace(new RegExp(`^${indent}`, 'gm'), '') });
  }
  return blocks;
}

/**
 * Writes `{ name: code }` as ES modules in a temporary folder, from which `sealpack` and
 * `packages` can be imported.
 */
export function writeModules(modules, packages = []) {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-modules-'));
  for (const name of ['sealpack', ...packages]) {
    const link = join(folder, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(name === 'sealpack' ? ROOT : join(ROOT, 'node_modules', name), link, 'junction');
  }
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  for (const [name, code] of Object.entries(modules)) writeFileSync(join(folder, name), code);
  return { folder, remove: () => rmSync(folder, { recursive: true }) };
}
