import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { exec } from '../support/cli.ts';
import { expectSuccess, useCommand } from '../support/command.ts';
import { listen, MP4 } from '../support/helpers.ts';
import { signedBy, signWith } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { needsLinks } from '../support/unix.js';
import { key, makeZip, readTree, to, writeTree } from './support.ts';

const blocks = codeBlocks('docs/archives.md');
const SKIN = { 'manifest.json': '{"version":2}', 'css/dark.css': 'body {}' };

describe('the manual of archives', () => {
  needsLinks();
  const { path, sh } = useCommand();
  let modules;
  before(() => {
    const scripts = blocks.filter(({ language }) => language === 'js');
    modules = writeModules(
      Object.fromEntries(scripts.map(({ code }) => [/^\/\/ (\S+)/.exec(code)[1], code])),
    );
  });
  after(() => modules?.remove());

  it('has a program that makes a round trip', async () => {
    writeTree(path('skin'), SKIN);
    const program = join(modules.folder, 'round-trip.js');
    expectSuccess(await exec(process.execPath, [program], { cwd: path() }));
    expect(readTree(path('dark'))).to.eql(SKIN);
  });

  it('has commands that make a round trip', async () => {
    writeTree(path('skin'), SKIN);
    const { code } = blocks.find(({ language }) => language === 'sh');
    const { status, stdout } = await sh(`set -e\n${code}`);
    expect([status, stdout.includes('css/dark.css')]).to.eql([0, true]);
    expect(readTree(path('styles'))).to.have.keys('css/dark.css');
    expect(readTree(path('dark'))).to.eql(SKIN);
  });

  describe('has a maker and a receiver that', () => {
    const OLD = { 'manifest.json': 'old' };
    let server, url;
    beforeEach(async () => {
      const { download, installer } = await import(
        pathToFileURL(join(modules.folder, 'themes.js'))
      );
      const folder = writeTree(path('skin'), { ...SKIN, '.env': 'secret' });
      const install = installer({ key, signedBy, folder: writeTree(path('themes/dark'), OLD) });
      server = createServer((request, response) =>
        request.method === 'GET'
          ? download(response, { folder, licence: 'No. 7', to, signWith })
          : install(request, response),
      );
      url = `http://127.0.0.1:${await listen(server)}/`;
    });
    afterEach(() => server.close().closeAllConnections());

    const post = (body) => fetch(url, { method: 'POST', body });

    it('take a folder to its place, and keep nothing else', async () => {
      expect((await post(await (await fetch(url)).arrayBuffer())).status).to.equal(201);
      expect(readTree(path('themes/dark'))).to.eql({ ...SKIN, 'licence.txt': 'No. 7' });
      expect(readdirSync(path('themes'))).to.eql(['dark']);
    });

    const good = 'manifest.json';
    for (const [what, content, code, message, options] of [
      ['an unsigned theme', [good], 'UNTRUSTED_SIGNER', /sign/, { signWith: undefined }],
      ['a video', MP4, 'BAD_ARCHIVE', /not a ZIP/],
      ['no manifest', ['a'], 'REJECTED', /needs a manifest/],
      ['a link', [good, { name: 'a', mode: 0o120777 }], 'BAD_ARCHIVE', /"a" is a symbolic link/],
    ]) {
      it(`refuse ${what}, say why, and keep the old theme`, async () => {
        const zip = Array.isArray(content) ? makeZip(content) : content;
        const response = await post(
          await encrypt(zip, { to, signWith, flag: 'THEME', ...options }),
        );
        const problem = await response.json();
        expect(response.status).to.equal(code === 'UNTRUSTED_SIGNER' ? 403 : 422);
        expect(problem.code).to.equal(`ERR_SEALPACK_${code}`);
        expect(problem.message).to.match(message);
        expect(readTree(path('themes'))).to.eql({ 'dark/manifest.json': 'old' });
      });
    }
  });
});
