import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { decrypt, encrypt } from 'sealpack';
import { exec } from '../support/cli.ts';
import { expectBytes, plaintext } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { needsLinks } from '../support/unix.js';

describe('the manual', () => {
  needsLinks();
  const film = plaintext(50_000);
  let project;
  const path = (name) => join(project.folder, name);

  beforeEach(() => (project = writeModules({ 'film.mp4': film }, ['zod'])));
  afterEach(() => project.remove());

  async function runExample(page) {
    const [{ code }, ...others] = codeBlocks(page);
    expect(others, 'examples that are not run').to.deep.equal([]);
    writeFileSync(path('main.js'), code);
    const result = await exec(process.execPath, ['main.js'], { cwd: project.folder });
    expect(result).to.include({ status: 0, stderr: '' });
    return { code, stdout: result.stdout };
  }

  it('of the API starts with code that prints what its comment says', async () => {
    const { code, stdout } = await runExample('docs/api.md');
    expect(stdout).to.equal(`${/console\.log.*\/\/ (.+)/.exec(code)[1]}\n`);
  });

  it('of files starts with a round trip and a range', async () => {
    await runExample('docs/files.md');
    expectBytes(readFileSync(path('copy.mp4')), film);
    expectBytes(readFileSync(path('part.bin')), film.subarray(1000, 2000));
  });

  it('is right that no call reads "app" or a symbol', async () => {
    const trap = { enumerable: true, get: () => expect.fail('It was read.') };
    const options = Object.defineProperties({ to, key }, { app: trap, [Symbol('own')]: trap });
    const { data } = await decrypt(await encrypt('text', options), options);
    expect(String(data)).to.equal('text');
  });
});
