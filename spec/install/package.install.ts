import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { availableParallelism, tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { build } from 'esbuild';
import { useBrowser } from '../support/browsers.ts';
import { expectBytes, listen, MiB, plaintext, ROOT, useFolder } from '../support/helpers.ts';
import { add, attempt, install, pack, snapshot, succeed, tool } from '../support/install.ts';
import { to } from '../support/keys.ts';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json')));

const SHARED = `DecryptStream EncryptStream HeaderParserStream RekeyStream SealpackError decrypt
  decryptFile encrypt encryptFile exportPublicKey generateKeyPair loadKey openPackage
  readHeader`.split(/\s+/);
const EXPORTS = {
  sealpack: [...SHARED, 'rekeyFile', 'saveFile'],
  'sealpack/web': [...SHARED, 'discardUpload', 'upload'],
  'sealpack/http': ['createGate'],
  'sealpack/fetch': ['createGate'],
  'sealpack/tus': ['createGate', 'redisLocker'],
  'sealpack/zip': ['createZip', 'encryptDirectory', 'openArchive', 'readZip'],
  'sealpack/classic': ['ClassicDecryptStream', 'encryptClassic'],
};
const WITHOUT_PEER = Object.keys(EXPORTS).filter((entry) => entry !== 'sealpack/tus');
const TUS = ['@tus/server', '@tus/file-store'].map(
  (name) => `${name}@${manifest.devDependencies[name]}`,
);

const LOADERS = {
  import: (entry) => ['--input-type=module', '-e', printingKeys(`await import('${entry}')`)],
  require: (entry) => ['--input-type=commonjs', '-e', printingKeys(`require('${entry}')`)],
};
const printingKeys = (module) => `console.log(JSON.stringify(Object.keys(${module})))`;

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
      const sources = tracked.match(/^lib\/.+\.c?ts$/gm);
      const built = sources
        .filter((source) => source.endsWith('.ts'))
        .flatMap((source) =>
          ['.js', '.d.ts'].map((ending) => `dist/${source.slice(4, -3)}${ending}`),
        );
      const bundles = files.filter((path) => /^dist\/bundle\/[\w-]+\.c?js$/.test(path));
      const maps = bundles.map((path) => `${path}.map`);
      const manual = tracked.match(/^(README\.md|docs\/.+)$/gm);
      expect(files).to.have.members([
        'package.json',
        'LICENSE',
        ...manual,
        ...sources,
        ...built,
        ...bundles,
        ...maps,
      ]);
    });

    it('holds every file that package.json names', () => {
      const { main, types, exports, typesVersions, bin, sideEffects } = manifest;
      const named = JSON.stringify([main, types, exports, typesVersions, bin, sideEffects]).match(
        /(?<=")(\.\/)?dist\/[^"]+(?=")/g,
      );
      expect(files).to.include.members(named.map((path) => posix.normalize(path)));
    });

    it('passes publint', async () => {
      const printed = await succeed(folder, tool('publint'), 'run', tarball, '--strict');
      expect(printed).to.include('All good');
    });

    it('passes arethetypeswrong', async () => {
      // Every Node that sealpack supports can require an ES module.
      const printed = await succeed(
        folder,
        tool('attw'),
        tarball,
        '--ignore-rules=cjs-resolves-to-esm',
      );
      for (const entry of Object.keys(EXPORTS)) expect(printed).to.include(`"${entry}"`);
    });

    it('names no entry point that these specs leave out', () => {
      const entries = Object.keys(manifest.exports).map((path) => posix.join('sealpack', path));
      expect(entries).to.have.members([...Object.keys(EXPORTS), 'sealpack/package.json']);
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

      async function expectExports(load, entry) {
        expect(JSON.parse(await node(...load(entry))), entry).to.have.members(EXPORTS[entry]);
      }

      for (const [how, load] of Object.entries(LOADERS)) {
        it(`gives every entry point but sealpack/tus to ${how}`, async () => {
          for (const entry of WITHOUT_PEER) await expectExports(load, entry);
        });

        it(`names the package that ${how} of sealpack/tus lacks`, async () => {
          const { stderr } = await attempt(project, process.execPath, ...load('sealpack/tus'));
          expect(stderr).to.include("Cannot find package '@tus/server'");
        });
      }

      it('has a Fetch gate that takes a package', async () => {
        expect(await node('gates.mjs', 'sealpack/fetch')).to.equal('Hello\n201\n');
      });

      it('seals and extracts a folder', async () => {
        mkdirSync(path('in'));
        writeFileSync(path('in', 'file'), plaintext(100_000));
        expect(await node('archive.mjs', path('in'), path('out'))).to.equal('file\n');
        expectBytes(readFileSync(path('out', 'file')), plaintext(100_000));
      });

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

      for (const [resolution, module] of Object.entries({
        node10: 'commonjs',
        node16: 'node20',
        bundler: 'preserve',
      })) {
        it(`has types for a moduleResolution of ${resolution}`, () => {
          const resolving = ['--moduleResolution', resolution, '--module', module];
          const rest = ['--ignoreDeprecations', '6.0', '--lib', 'es2023', '--types', 'node'];
          return expectToCompile(project, ...resolving, ...rest, 'entries.ts');
        });
      }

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

      it('has a command that finds its workers too', async () => {
        writeFileSync(path('key'), to);
        writeFileSync(path('in'), Buffer.alloc(70 * MiB));
        writeFileSync(path('watch.cjs'), "process.on('worker', () => console.log('worker'));");
        const command = ['--require', path('watch.cjs'), 'node_modules/.bin/sealpack'];
        const printed = await node(
          ...command,
          'encrypt',
          path('in'),
          '-o',
          path('out'),
          '--to',
          path('key'),
        );
        expect(printed.includes('worker')).to.equal(availableParallelism() > 1);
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
        const newPage = useBrowser('Chromium');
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

      // Last, since all of the above must work without it.
      describe('with @tus/server', () => {
        before(() => add(project, ...TUS));

        for (const [how, load] of Object.entries(LOADERS)) {
          it(`gives sealpack/tus to ${how}`, () => expectExports(load, 'sealpack/tus'));
        }

        it('has a resumable gate that takes a package', async () => {
          expect(await node('gates.mjs', 'sealpack/tus')).to.equal('Hello\n201\n');
        });

        // The types of srvx, on which @tus/server depends, compile only with skipLibCheck.
        it('has strict types for sealpack/tus', () =>
          expectToCompile(project, ...FOR_NODE, '--skipLibCheck', 'true', 'tus.mts'));
      });
    });
  }
});
