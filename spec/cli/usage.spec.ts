import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { expectExit, expectSuccess, useCommand } from '../support/command.ts';
import { MiB, ROOT } from '../support/helpers.ts';
import { key } from '../support/keys.ts';
import { isWindows } from '../support/unix.js';

const COMMANDS = ['keygen', 'keys', 'encrypt', 'decrypt', 'inspect', 'verify', 'rekey', 'convert'];

describe('the command line', () => {
  const { added, cli, write } = useCommand();

  it('prints the version', async () => {
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json')));
    expect(expectSuccess(await cli('--version')).stdout).to.equal(`${version}\n`);
  });

  it('lists every command: on stdout when asked, and with status 2 when given none', async () => {
    const { stdout } = expectSuccess(await cli('--help'));
    for (const name of COMMANDS) expect(stdout).to.match(RegExp(`^  ${name} `, 'm'));
    expect(await cli([])).to.include({ status: 2, stdout: '', stderr: stdout });
  });

  it('has no flag that docs/cli.md leaves out', async () => {
    const flagsIn = (text) => text.match(/--[a-z-]+/g);
    const documented = flagsIn(readFileSync(join(ROOT, 'docs/cli.md'), 'utf8'));
    for (const { stdout } of await Promise.all(COMMANDS.map((name) => cli([name, '--help'])))) {
      expect(documented).to.include.members(flagsIn(stdout));
    }
  });

  for (const [mistake, args, message] of [
    ['a misspelt command', 'encrpyt', /unknown command 'encrpyt' \(Did you mean encrypt\?\)/],
    ['an unknown key type', 'keygen -o new --type dsa', /rsa, x25519/],
    ['two inputs', 'encrypt in in --to server.pub', /too many arguments/],
    ['no recipient', 'encrypt in -o out', /--to KEY/],
    ['no key', 'decrypt in -o out', /--key KEY/],
    ['too long a flag', 'encrypt in --to server.pub --flag WALLPAPER', /1 to 8 printable/],
    ['a size with a unit', 'inspect in --max-size 1G', /whole number of bytes/],
    ['an empty output name', ['encrypt', 'in', '--to', 'server.pub', '-o', ''], /-o needs a file/],
  ]) {
    it(`answers ${mistake} with one line and status 2`, async () => {
      expectExit(await cli(args), 2, message);
      expect(added()).to.eql([]);
    });
  }

  for (const [fault, args, message] of [
    // On Windows, Node's errors name the absolute path, and no ENOTDIR is among them.
    [
      'a missing input',
      'inspect none',
      isWindows ? /\\none: no such file/ : /: none: no such file or directory. \[ENOENT\]/,
    ],
    ['a folder as input', 'inspect .', /: \.: .*directory. \[EISDIR\]/],
    [
      'a missing key file',
      'encrypt in -o out --to in/none',
      isWindows ? /\\in\\none: no such file/ : /: in\/none: not a directory/,
    ],
    ['a missing output folder', 'encrypt in -o none/out --to server.pub', /: none\/out: no such/],
  ]) {
    it(`answers ${fault} with one line and status 1`, async () => {
      expectExit(await cli(args), 1, message);
    });
  }

  it('stops reading a key file that is far too large', async () => {
    write('video', Buffer.alloc(2 * MiB));
    expectExit(await cli('encrypt in --to video'), 1, /video is too large/);
  });

  it('does not repeat a secret that was given as an argument by mistake', async () => {
    for (const [flags, secret, status, message] of [
      [['--passphrase=hunter2'], 'hunter2', 2, /unknown option/],
      [['--passphrase', 'hunter2'], 'hunter2', 2, /too many arguments/],
      [['--passphrase-env', 'hunter2'], 'hunter2', 1, /holds no passphrase/],
      [['--key', key], key.split('\n')[1], 2, /--key takes the path of a key file/],
    ]) {
      const { stderr } = expectExit(await cli(['decrypt', 'in', ...flags]), status, message);
      expect(stderr).not.to.include(secret);
    }
  });

  it('prints terminal escapes in file names and arguments harmlessly', async () => {
    const [name, shown] = ['a\x1b[2J\n\x9b\u202eb', 'a\\u001b[2J\\u000a\\u009b\\u202eb'];
    expect(expectExit(await cli(['inspect', name]), 1, /ENOENT/).stderr).to.include(shown);
    expect(expectExit(await cli([name]), 2, /unknown command/).stderr).to.include(shown);
    // No file there can have such a name.
    if (isWindows) return;
    const { stdout } = await cli(['keygen', '-o', name, '--type', 'aes-kw']);
    expect(stdout).to.include(`Wrote ${shown}.key`);
  });
});
