// The code in docs/gates.md.
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { register } from 'prom-client';
import { encrypt, readHeader } from 'sealpack';
import { exec } from '../support/cli.ts';
import { expectBytes, MP4, plaintext } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { needsLinks } from '../support/unix.js';

const content = plaintext(1000);
const metadata = { slug: 'dark-theme', version: 2 };
const make = (options) => encrypt(content, { to, signWith, flag: 'THEME', metadata, ...options });
const good = await make();

describe("the gates' manual", () => {
  needsLinks();
  let project;
  const path = (...names) => join(project.folder, ...names);

  before(() => {
    const named = codeBlocks('docs/gates.md').map(({ code }) => [
      /^\/\/ (\S+)/.exec(code)[1],
      code,
    ]);
    expect(named.map(([name]) => name)).to.deep.equal(['route.js', 'shops.js', 'outcomes.js']);
    project = writeModules(
      {
        ...Object.fromEntries(named),
        'good.theme': good,
        'keys.js': `export const { key, signedBy } = ${JSON.stringify({ key, signedBy })};`,
        'main.js': `import { readFileSync } from 'node:fs';
          import { POST } from './route.js';
          const init = { method: 'POST', body: readFileSync('good.theme') };
          process.stdout.write(String((await POST(new Request('http://127.0.0.1/', init))).status));`,
      },
      ['prom-client', 'zod'],
    );
  });
  after(() => project?.remove());

  it('starts with a route that saves a package', async () => {
    const result = await exec(process.execPath, ['main.js'], { cwd: path() });
    expect(result).to.include({ status: 0, stdout: '201' });
    const [name] = readdirSync(path('uploads'));
    expectBytes(readFileSync(path('uploads', name)), content);
  });

  it('serves two shops, logs a line for each package, and counts them for Prometheus', async () => {
    const { receive } = await import(pathToFileURL(path('shops.js')).href);
    const shop = (name, newestVersion) => {
      mkdirSync(path(name));
      return { name, folder: path(name), key, newestVersion, findMaker: async () => signedBy };
    };
    const [north, south] = [shop('north', 2), shop('south', 1)];
    const escaping = await make({ metadata: { ...metadata, slug: '../dark-theme' } });
    const [lines, original] = [[], console.log];
    console.log = (line) => lines.push(JSON.parse(line));
    try {
      for (const [body, context] of [
        [good, north],
        [good, south],
        [escaping, north],
        [MP4, north],
      ]) {
        await receive(new Request('http://127.0.0.1/', { method: 'POST', body }), context);
      }
    } finally {
      console.log = original;
    }

    expectBytes(readFileSync(path('north', 'dark-theme')), content);
    expect(readdirSync(path('south'))).to.deep.equal([]);
    const { id } = await readHeader(good);
    const refused = { accepted: false, status: 422, code: 'ERR_SEALPACK_REJECTED' };
    expect(lines).to.deep.equal([
      { shop: 'north', accepted: true, status: 201, bytes: good.length, id },
      { shop: 'south', ...refused, bytes: good.length },
      { shop: 'north', ...refused, bytes: escaping.length },
      {
        shop: 'north',
        accepted: false,
        status: 415,
        code: 'ERR_SEALPACK_NOT_A_PACKAGE',
        bytes: 24,
      },
    ]);
    expect((await register.metrics()).split('\n')).to.include.members([
      'packages_total{status="201",code="none"} 1',
      'packages_total{status="422",code="ERR_SEALPACK_REJECTED"} 2',
      'packages_total{status="415",code="ERR_SEALPACK_NOT_A_PACKAGE"} 1',
    ]);
  });
});
