import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { CLI, exec, script } from '../support/cli.ts';
import { useFolder } from '../support/helpers.ts';
import { key, recipients, signedBy, signWith, to } from '../support/keys.ts';

const asModule = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
const HOOK = `
  import { writeSync } from 'node:fs';
  export function resolve(specifier, context, next) {
    writeSync(2, 'imports ' + specifier + '\\n');
    return next(specifier, context);
  }`;
const WATCH = [
  '--import',
  asModule(`import { register } from 'node:module'; register(${JSON.stringify(asModule(HOOK))});`),
];
// That hook does not see `require`, which the command uses.
const WATCH_REQUIRE = [
  '--import',
  asModule(`
    import { writeSync } from 'node:fs';
    import Module from 'node:module';
    const { require } = Module.prototype;
    Module.prototype.require = function (specifier) {
      writeSync(2, 'imports ' + specifier + '\\n');
      return require.call(this, specifier);
    };`),
];

/** The packages that a process imported. */
function packagesOf({ status, stderr }) {
  expect(status, stderr).to.equal(0);
  const names = [...stderr.matchAll(/^imports ((?:@[\w.-]+\/)?[\w-]+)(?:\/.*)?$/gm)];
  return [...new Set(names.map(([, name]) => name))];
}

describe('you pay for what you import', () => {
  const path = useFolder();
  const throughStreams = (sealing, opening) =>
    script(
      `import { pipeline } from 'node:stream/promises';
      import { DecryptStream, EncryptStream, HeaderParserStream } from 'sealpack';
      const seal = new EncryptStream(${JSON.stringify(sealing)});
      const open = new DecryptStream(${JSON.stringify(opening)});
      await pipeline(['text'], seal, new HeaderParserStream(), open.resume());`,
      { flags: WATCH },
    ).done;

  it('the three Transforms load readable-stream alone', async () => {
    const loaded = packagesOf(await throughStreams({ to, signWith }, { key, signedBy }));
    expect(loaded).to.have.members(['sealpack', 'readable-stream']);
  });

  it('post-quantum code is loaded for a post-quantum key, and for no other curve', async () => {
    const loadedFor = async ({ publicKey, privateKey }) =>
      packagesOf(await throughStreams({ to: publicKey }, { key: privateKey }));
    expect(await loadedFor(recipients.mlkem768x25519)).to.include('@panva/hpke-noble');
    expect(await loadedFor(recipients.x25519)).to.have.members([
      'sealpack',
      'readable-stream',
      'hpke',
    ]);
  });

  it('archives load neither the patterns nor Deflate64 until there are any', async () => {
    const { done } = script(
      `import { createZip, readZip } from 'sealpack/zip';
      const zip = await readZip(await createZip(undefined, { extraFiles: { a: 'a'.repeat(999) } }));
      await zip.read('a').finally(() => zip.close());`,
      { flags: WATCH },
    );
    const loaded = packagesOf(await done);
    expect(loaded).to.include('sealpack').and.not.include('ignore');
    expect(loaded).not.to.include('@zip.js/zip.js');
  });

  it('the command loads its argument parser alone to seal a file', async () => {
    writeFileSync(path('key'), to);
    const args = [CLI, 'encrypt', path('key'), '-o', path('out'), '--to', path('key')];
    const result = await exec(process.execPath, [...WATCH, ...WATCH_REQUIRE, ...args]);
    expect(packagesOf(result)).to.have.members(['commander']);
  });
});
