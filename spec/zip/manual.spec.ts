import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { exec } from '../support/cli.ts';
import { expectSuccess, useCommand } from '../support/command.ts';
import { listen, MP4 } from '../support/helpers.ts';
import { signedBy, signWith } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { key, makeZip, readTree, to, writeTree } from './support.ts';

const blocks = codeBlocks('docs/archives.md');
const SKIN = { 'manifest.json': '{"version":2}', 'css/dark.css': 'body {}' };

describe('the manual of archives', () => {
  const { path, sh } = useCommand();
  let modules;
  before(() => {
    const scripts = blocks.filter(({ language }) => language === 'js');
    modules = writeModules(
      Object.fromEntries(scripts.map(({ code }) => [/^\/\/ (\S+)/.exec(code)[1], code])),
    );
  });
  after(() => modules.remove());

  it('has a program that makes a round trip', async () => {
    writeTree(path('skin'), SKIN);
    const program = join(modules.folder, 'round-trip.js');
    expectSuccess(await exec(process.execPath, [program], { cwd: path() }));
    expect(readTree(path('dark'))).to.eql(SKIN);
  });

  it('has commands that make a round trip', async () => {
    writeTree(path('skin'), SKIN);
    const { code } = blocks.find(({ language }) => language === 'sh');
    expect(expectSuccess(await sh(`set -e\n${code}`)).stdout).to.include('css/dark.css');
    expect(readTree(path('dark'))).to.eql(SKIN);
  });

  describe('has a server that', () => {
    let server, url;
    beforeEach(async () => {
      const { createThemeServer } = await import(pathToFileURL(join(modules.folder, 'themes.js')));
      server = createThemeServer({ key, signedBy, folder: writeTree(path('themes'), {}) });
      url = `http://127.0.0.1:${await listen(server)}/`;
    });
    afterEach(() => server.close().closeAllConnections());

    async function post(content, options) {
      const zip = Array.isArray(content) ? makeZip(content) : content;
      const body = await encrypt(zip, { to, signWith, flag: 'THEME', ...options });
      return fetch(url, { method: 'POST', body });
    }
    const manifest = (data) => ({ name: 'manifest.json', data });
    const good = manifest('\ufeff{"version":2}');

    it('installs a good theme, and keeps nothing else', async () => {
      const response = await post([good, 'css/dark.css']);
      const id = await response.text();
      expect(response.status).to.equal(201);
      expect(readTree(path('themes'))).to.have.keys(`${id}/manifest.json`, `${id}/css/dark.css`);
    });

    for (const [what, content, code, message, options] of [
      ['an unsigned theme', [good], 'UNTRUSTED_SIGNER', /sign/, { signWith: undefined }],
      ['a video', MP4, 'BAD_ARCHIVE', /not a ZIP/],
      ['no manifest', ['a'], 'REJECTED', /needs a manifest/],
      ['a huge manifest', [manifest(' '.repeat(70_000))], 'REJECTED', /64 KiB/],
      ['a broken manifest', [manifest('{')], 'REJECTED', /not JSON/],
      ['an old version', [manifest('{"version":1}')], 'REJECTED', /version 2/],
      ['a link', [good, { name: 'a', mode: 0o120777 }], 'BAD_ARCHIVE', /"a" is a symbolic link/],
    ]) {
      it(`refuses ${what}, says why, and keeps nothing`, async () => {
        const response = await post(content, options);
        const problem = await response.json();
        expect(response.status).to.equal(code === 'UNTRUSTED_SIGNER' ? 403 : 422);
        expect(problem.code).to.equal(`ERR_SEALPACK_${code}`);
        expect(problem.message).to.match(message);
        expect(readdirSync(path('themes'))).to.eql([]);
      });
    }
  });
});
