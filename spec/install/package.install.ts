import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { availableParallelism, tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { build } from 'esbuild';
import { useChromium } from '../support/chromium.ts';
import { expectBytes, listen, MiB, plaintext, ROOT, useFolder } from '../support/helpers.ts';
import { attempt, install, pack, snapshot, succeed, tool } from '../support/install.ts';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json')));

const SHARED = `DecryptStream EncryptStream HeaderParserStream RekeyStream SealpackError
  decrypt encrypt generateKeyPair loadKey openPackage readHeader`.split(/\s+/);
const EXPORTS = {
  sealpack: [...SHARED, 'decryptFile', 'encryptFile'],
  'sealpack/web': [...SHARED, 'upload'],
  'sealpack/http': ['createGate'],
  'sealpack/classic': ['ClassicDecryptStream', 'encryptClassic'],
};

const FOR_NODE = ['--module', 'nodenext', '--lib', 'es2023', '--types', 'node'];
const FOR_BROWSERS = ['--module', 'preserve', '--lib', 'es2022,dom'];

describe('the package', function () {
  // An install from git fetches every development tool.
  this.timeout(600_000);
  let folder, tarball;

  before(async () => {
    folder = realpathSync(mkdtempSync(join(tmpdir(), 'sealpack-install-')));
    await snapshot(join(folder, 'repository'));
    tarball = await pack(join(folder, 'repository'));
  });
  after(() => rmSync(folder, { recursive: true }));

  async function makeProject(name, ...packages) {
    const project = join(folder, name);
    await install(project, ...packages);
    cpSync(join(ROOT, 'spec/install/consumer'), project, { recursive: true });
    return project;
  }

  async function expectToCompile(project, ...args) {
    const strict = ['--strict', '--exactOptionalPropertyTypes', '--skipLibCheck', 'false'];
    const { status, stdout } = await attempt(project, tool('tsc'), '--noEmit', ...strict, ...args);
    expect(status, stdout).to.equal(0);
  }

  describe('as a tarball', () => {
    let files;
    before(async () => {
      const listed = await succeed(folder, 'tar', '-tzf', tarball);
      files = listed.match(/(?<=^package\/).+/gm);
    });

    it('holds the code, its types, maps and sources, the manual, and nothing else', async () => {
      const tracked = await succeed(join(folder, 'repository'), 'git', 'ls-files');
      const sources = tracked.match(/^lib\/.+\.ts$/gm);
      const built = sources.flatMap((source) =>
        ['.js', '.js.map', '.d.ts'].map((ending) => `dist/${source.slice(4, -3)}${ending}`),
      );
      const manual = tracked.match(/^(README\.md|docs\/.+)$/gm);
      expect(files).to.have.members(['package.json', 'LICENSE', ...manual, ...sources, ...built]);
    });

    it('holds every file that package.json names', () => {
      const { main, types, exports, bin, sideEffects } = manifest;
      const named = JSON.stringify([main, types, exports, bin, sideEffects]).match(
        /(?<=")(\.\/)?dist\/[^"]+(?=")/g,
      );
      expect(files).to.include.members(named.map((path) => posix.normalize(path)));
    });

    it('passes publint', async () => {
      const printed = await succeed(folder, tool('publint'), 'run', tarball, '--strict');
      expect(printed).to.include('All good');
    });

    it('passes arethetypeswrong', async () => {
      const printed = await succeed(folder, tool('attw'), tarball, '--profile', 'esm-only');
      for (const entry of Object.keys(EXPORTS)) expect(printed).to.include(`"${entry}"`);
    });

    for (const major of [20, 22, 24]) {
      it(`compiles with the types of Node ${major}`, async () => {
        const project = await makeProject(`node-${major}`, tarball, `@types/node@${major}`);
        await expectToCompile(project, ...FOR_NODE, 'node.mts');
      });
    }
  });

  for (const [origin, specifier] of Object.entries({
    tarball: () => tarball,
    'git URL': () => `git+${pathToFileURL(join(folder, 'repository'))}`,
  })) {
    describe(`installed from a ${origin}`, () => {
      const path = useFolder();
      let project;
      before(async () => (project = await makeProject(origin, specifier())));
      const node = (...args) => succeed(project, process.execPath, ...args);

      for (const [how, type, load] of [
        ['import', 'module', 'await import'],
        ['require', 'commonjs', 'require'],
      ]) {
        it(`gives every entry point to ${how}`, async () => {
          for (const [entry, names] of Object.entries(EXPORTS)) {
            const program = `console.log(JSON.stringify(Object.keys(${load}('${entry}'))))`;
            const printed = await node(`--input-type=${type}`, '-e', program);
            expect(JSON.parse(printed), entry).to.have.members(names);
          }
        });
      }

      it('has a command that seals and opens a file', async () => {
        const command = join(project, 'node_modules/.bin/sealpack');
        const sealpack = (line) => succeed(path(), command, ...line.split(' '));
        writeFileSync(path('in'), plaintext(100_000));
        expect(await sealpack('--version')).to.equal(`${manifest.version}\n`);
        await sealpack('keygen --type x25519 -o receiver');
        await sealpack('encrypt in -o sealed --to receiver.pub');
        await sealpack('decrypt sealed -o out --key receiver.key');
        expectBytes(readFileSync(path('out')), plaintext(100_000));
      });

      it('has strict types for Node that need no DOM library and refuse wrong use', () =>
        expectToCompile(project, ...FOR_NODE, 'node.mts', 'commonjs.ts'));

      it("has strict types for browsers that need none of Node's and refuse wrong use", () =>
        expectToCompile(project, ...FOR_BROWSERS, 'browser.mts'));

      it('knows its own keys and errors in CommonJS TypeScript under tsx', async () => {
        const lines = ['rsa', 'x25519', 'mlkem768x25519'].map(
          (type) => `${type}\nERR_SEALPACK_NO_MATCHING_KEY\n`,
        );
        expect(await node(tool('tsx'), 'commonjs.ts')).to.equal(lines.join(''));
      });

      /** Resolves to the number of workers that started. */
      async function roundTripLargeFile(program) {
        const bytes = Buffer.alloc(70 * MiB, plaintext(100_003));
        writeFileSync(path('in'), bytes);
        const printed = await node(program, path('in'), path('out'));
        expectBytes(readFileSync(path('out')), bytes);
        return Number(printed);
      }

      it('finds its workers for a large file', async () => {
        const workers = await roundTripLargeFile('files.mjs');
        expect(workers > 0).to.equal(availableParallelism() > 1);
      });

      for (const [format, name] of Object.entries({ esm: 'bundle.mjs', cjs: 'bundle.cjs' })) {
        it(`does without workers in a bundle for Node in ${format} format`, async () => {
          const { warnings } = await build({
            entryPoints: [join(project, 'files.mjs')],
            outfile: path(name),
            bundle: true,
            platform: 'node',
            format,
          });
          expect(warnings).to.deep.equal([]);
          expect(await roundTripLargeFile(path(name))).to.equal(0);
        });
      }

      describe('and bundled for browsers', () => {
        const newPage = useChromium();
        const server = createServer((_, response) => response.end('A page.'));
        after(() => server.close().closeAllConnections());

        it('runs with no polyfill', async () => {
          const { outputFiles, warnings } = await build({
            entryPoints: [join(project, 'page.mjs')],
            bundle: true,
            platform: 'browser',
            write: false,
          });
          expect(warnings).to.deep.equal([]);
          const page = await newPage();
          await page.addInitScript(outputFiles[0].text);
          await page.goto(`http://127.0.0.1:${await listen(server)}/`);
          for (const type of ['p256', 'mlkem768x25519']) {
            const opened = await page.evaluate(`roundTrip('${type}', 'Hello')`);
            expect(opened).to.deep.equal({ flag: 'THEME', text: 'Hello' });
          }
        });
      });
    });
  }
});
