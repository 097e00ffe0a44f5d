import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { exec } from '../support/cli.ts';
import { expectBytes, MiB, plaintext, useFolder } from '../support/helpers.ts';
import { gateSpecs } from './support/gate-specs.ts';
import { librarySpecs } from './support/library-specs.ts';
import { inProject, installed, QUIET } from './support/project.ts';
import { useServer } from './support/server.ts';

const bun = [installed('.bin/bun'), '--no-install'];
const deno = [installed('.bin/deno'), 'run', '--cached-only', '--no-lock', '--no-prompt'];

const RUNTIMES = {
  Bun: { serving: bun, withFiles: bun },
  Deno: {
    serving: [...deno, '--allow-net=127.0.0.1', '--allow-env=READABLE_STREAM'],
    withFiles: [...deno, '--allow-read', '--allow-write', '--allow-env=READABLE_STREAM'],
  },
};

for (const [name, { serving, withFiles }] of Object.entries(RUNTIMES)) {
  describe(`on ${name}`, () => {
    const server = useServer(() => [...serving, 'server.js']);

    for (const entry of ['sealpack', 'sealpack/web']) {
      describe(entry, () => librarySpecs(server.caller(entry)));
    }
    describe('sealpack/fetch', () => gateSpecs(server));

    describe('on disk', () => {
      const path = useFolder();

      async function expectToRunQuietly(script) {
        const [program, ...args] = [...withFiles, script, path('in'), path('out')];
        const { status, stderr } = await exec(program, args, { cwd: inProject(), env: QUIET });
        expect({ status, stderr }).to.deep.equal({ status: 0, stderr: '' });
      }

      it('seals and opens a file that is large enough for workers, and prints no error', async () => {
        const content = Buffer.alloc(200 * MiB, plaintext(100_003));
        writeFileSync(path('in'), content);
        await expectToRunQuietly('files.mjs');
        expectBytes(readFileSync(path('out')), content);
      }).timeout(120_000);

      it('seals and extracts a folder', async () => {
        const content = Buffer.alloc(3 * MiB, plaintext(1003));
        mkdirSync(path('in', 'folder'), { recursive: true });
        writeFileSync(path('in', 'folder', 'file'), content);
        await expectToRunQuietly('archive.mjs');
        expectBytes(readFileSync(path('out', 'folder', 'file')), content);
      });
    });
  });
}
