import { mkdirSync } from 'node:fs';
import { expect } from 'chai';
import { script } from '../support/cli.ts';
import { expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { signWith, stranger } from '../support/keys.ts';
import { codeBlocks } from '../support/markdown.ts';
import { asSsh, sshArmour } from '../support/ssh.ts';

describe("the command's key files", () => {
  const { path, read, sh, write } = useCommand();

  it('work as docs/keys.md shows', async () => {
    const alice = asSsh(stranger.ed25519.privateKey);
    mkdirSync(path('.ssh'));
    for (const [name, { line, file }] of [
      ['alice', alice],
      ['.ssh/id_ed25519', asSsh(signWith)],
    ]) {
      write(name, sshArmour(file));
      write(`${name}.pub`, line);
    }
    write('skin.zip', TEXT);
    const blocks = codeBlocks('docs/keys.md');
    const lines = blocks.filter(({ language }) => language === 'sh').map(({ code }) => code);
    const env = { HOME: path(), SECRET: 'sesame' };
    const { stdout } = expectSuccess(await sh(`set -e; rm server.*\n${lines.join('')}`, { env }));
    expect(stdout).to.include(String(read('server.pub')));
    expect(String(read('copy.zip'))).to.equal(TEXT);

    const { code } = blocks.find(({ language }) => language === 'js');
    expect((await script(code, { env }).done).stdout).to.equal('true\n');
  });
});
