import { existsSync, linkSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt } from 'sealpack';
import { CLI, start } from '../support/cli.ts';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { expectBytes, flip, MiB, plaintext, until } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { needsUnix } from '../support/unix.js';

const bytes = plaintext(2 * MiB);
const sealed = await encrypt(bytes, { to });

describe("the command's input and output", () => {
  const { added, cli, path, read, sh, write } = useCommand();
  beforeEach(() => write('sealed', sealed));

  it('are stdin and stdout by default, or by the name "-"', async () => {
    const line =
      'sealpack encrypt --to server.pub | sealpack rekey --key server.key --add other.pub | ' +
      'sealpack decrypt - -o - --key other.key';
    expectBytes(expectSuccess(await sh(line, { input: bytes })).bytes, bytes);
  });

  it('can be empty', async () => {
    const line = 'sealpack encrypt --to server.pub | sealpack decrypt -o out --key server.key';
    expectSuccess(await sh(line));
    expect(read('out')).to.have.length(0);
  });

  it('take /dev/stdout for stdout, whatever that is', async () => {
    needsUnix();
    const result = expectSuccess(await cli('encrypt in -o /dev/stdout --to server.pub'));
    expect(String((await decrypt(result.bytes, { key })).data)).to.equal(TEXT);
  });

  it('take a key from a pipe', async () => {
    expectBytes((await sh('sealpack decrypt sealed --key <(cat server.key)')).bytes, bytes);
  });

  it('do not share stdin with a passphrase, which would leave nothing to seal', async () => {
    const line = 'echo secret | sealpack encrypt -o out --passphrase-file /dev/stdin';
    expectExit(await sh(line), 2, /\/dev\/stdin is also the input/);
    expect(added()).to.eql(['sealed']);
  });

  it('refuse a folder on stdin', async () => {
    expectExit(await sh('sealpack encrypt --to server.pub < .'), 1, /stdin: .*EISDIR/);
  });

  it('give stdout only a verified prefix of a damaged package', async () => {
    const result = await cli('decrypt --key server.key', { input: flip(sealed, MiB) });
    expectExit({ ...result, stdout: '' }, 1, /BODY_TAMPERED/);
    expect(result.bytes.length).to.be.within(1, MiB);
    expectBytes(result.bytes, bytes.subarray(0, result.bytes.length));
  });

  it('fail in one line when the reader of a pipe has gone', async () => {
    const line = 'set -o pipefail; sealpack decrypt sealed --key server.key | true';
    expectExit(await sh(line), 1, /Cannot write the output: broken pipe/);
  });

  it('refuse a wrong file without waiting for the rest of stdin', async () => {
    const args = [CLI, 'decrypt', '--key', path('server.key')];
    const { child, done } = start(process.execPath, args, { input: null });
    child.stdin.write('This is a letter, and it goes on.');
    expectExit(await done, 1, /NOT_A_PACKAGE/);
  });

  for (const signal of ['SIGINT', 'SIGTERM']) {
    it(`leave no partial file after ${signal}`, async () => {
      needsUnix();
      write('out', 'old');
      const args = [CLI, 'decrypt', '-o', 'out', '--key', 'server.key'];
      const { child, done } = start(process.execPath, args, { cwd: path(), input: null });
      child.stdin.write(sealed.subarray(0, MiB));
      await until(() => added().length === 3);
      child.kill(signal);
      expect(await done).to.include({ signal, stderr: '' });
      expect(added()).to.eql(['out', 'sealed']);
      expect(String(read('out'))).to.equal('old');
    });
  }

  it('leave no partial file after a second signal during the removal, as timeout sends', async () => {
    needsUnix();
    const twice = `const fs = require('node:fs');
      const { rmSync } = fs;
      fs.rmSync = (...args) => (process.kill(process.pid, 'SIGTERM'), rmSync(...args));`;
    write('twice.cjs', twice);
    const args = ['--require', './twice.cjs', CLI, 'decrypt', '-o', 'out', '--key', 'server.key'];
    const { child, done } = start(process.execPath, args, { cwd: path(), input: null });
    child.stdin.write(sealed.subarray(0, MiB));
    await until(() => added().length === 3);
    child.kill('SIGTERM');
    expect(await done).to.include({ signal: 'SIGTERM', stderr: '' });
    expect(added()).to.eql(['sealed', 'twice.cjs']);
  });

  describe('on devices that fail', () => {
    needsUnix();
    before(function () {
      needs(this, '/dev/full', existsSync('/dev/full'));
    });

    it('report a full disk', async () => {
      for (const rest of ['encrypt in --to server.pub -o', 'inspect sealed >']) {
        expectExit(await sh(`sealpack ${rest} /dev/full`), 1, /write the output: no space left/);
      }
    });

    it('report input that cannot be read', async () => {
      expectExit(await cli('inspect /proc/self/mem'), 1, /Cannot read the input: i\/o error/);
    });
  });

  describe('are never the same file', () => {
    const encrypt = 'sealpack encrypt --to server.pub';
    for (const [how, line, victim] of [
      ['by a hard link', `${encrypt} in -o hard`, 'in'],
      ['by a symbolic link', `${encrypt} in -o soft`, 'in'],
      ['through stdin', `${encrypt} -o in < in`, 'in'],
      ['through stdout', `${encrypt} in >> in`, 'in'],
      ['as a private key', 'sealpack decrypt sealed --key server.key -o server.key', 'server.key'],
      ['as a signing key', `${encrypt} in --sign-with maker.key -o maker.key`, 'maker.key'],
      ['as a passphrase file', 'sealpack decrypt sealed --passphrase-file in -o soft', 'in'],
      ['as a metadata file', `${encrypt} sealed --meta-file in -o in`, 'in'],
    ]) {
      it(how, async () => {
        needsUnix();
        linkSync(path('in'), path('hard'));
        symlinkSync('in', path('soft'));
        const before = read(victim);
        expectExit(await sh(line), 1, /SAME_FILE/);
        expectBytes(read(victim), before);
      });
    }
  });
});
