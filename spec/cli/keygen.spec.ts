import { createPublicKey } from 'node:crypto';
import { statSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { loadKey } from 'sealpack';
import { expectExit, expectSuccess, useCommand } from '../support/command.ts';
import { recipients, to } from '../support/keys.ts';
import { needsUnix } from '../support/unix.js';

describe('sealpack keygen', () => {
  const { added, cli, path, read, sh, write } = useCommand();

  it('makes a 3072-bit RSA pair whose private half only its owner can read', async () => {
    const { stdout } = expectSuccess(await sh('umask 0; sealpack keygen -o new'));
    const { type, keyId } = await loadKey(read('new.pub'));
    expect(type).to.equal('rsa');
    expect(createPublicKey(read('new.key')).asymmetricKeyDetails.modulusLength).to.equal(3072);
    expect(statSync(path('new.key')).mode & 0o777).to.equal(0o600);
    expect(statSync(path('new.pub')).mode & 0o777).to.equal(0o644);
    expect(stdout).to.equal(
      `Wrote new.key (keep it secret)\nWrote new.pub (share it)\nKey id: ${keyId}\n`,
    );
  });

  it('makes no public file for a shared aes-kw key', async () => {
    expectSuccess(await cli('keygen -o new --type aes-kw'));
    expect(added()).to.eql(['new.key']);
    expect((await loadKey(read('new.key'))).type).to.equal('aes-kw');
  });

  for (const name of ['new.key', 'new.pub']) {
    it(`never overwrites ${name}, and leaves no other half`, async () => {
      write(name, 'old');
      expectExit(await cli('keygen -o new --type x25519'), 1, RegExp(`${name} already exists`));
      expect(added()).to.eql([name]);
      expect(String(read(name))).to.equal('old');
    });
  }

  it('does not write a key through a symbolic link', async () => {
    needsUnix();
    symlinkSync('elsewhere', path('new.key'));
    expectExit(await cli('keygen -o new --type x25519'), 1, /already exists/);
    expect(added()).to.eql(['new.key']);
  });

  it('leaves no file when there is no room for it', async () => {
    const line = 'ulimit -f 0; sealpack keygen -o new --type x25519';
    // Coverage data would not fit under the limit.
    expectExit(await sh(line, { env: { NODE_V8_COVERAGE: '' } }), 1, /EFBIG/);
    expect(added()).to.eql([]);
  });

  describe('with a passphrase', () => {
    const env = { SECRET: 'sesame' };

    it('encrypts the private key, whose public half pubkey prints again', async () => {
      expectSuccess(await cli('keygen -o new --type x25519 --passphrase-env SECRET', { env }));
      expect(String(read('new.key'))).to.match(/^-----BEGIN ENCRYPTED PRIVATE KEY/);
      write('secret', 'sesame\n');
      const { stdout } = expectSuccess(await cli('pubkey new.key --key-passphrase-file secret'));
      expect(stdout).to.equal(String(read('new.pub')));
    });

    it('writes no key that would be left unprotected', async () => {
      for (const [flags, status, message] of [
        ['--type mlkem768x25519 --passphrase-env SECRET', 2, /cannot protect.*sealpack encrypt/],
        ['--passphrase-env UNSET', 1, /holds no passphrase/],
        ['--passphrase --key-passphrase-env SECRET', 2, /only one/],
      ]) {
        expectExit(await cli(`keygen -o new ${flags}`, { env }), status, message);
      }
      expect(added()).to.eql([]);
    });
  });

  it('names a folder that is missing', async () => {
    expectExit(await cli('keygen -o none/new --type x25519'), 1, /none[\\/]new.key: no such file/);
  });

  it('needs a name for the files, not stdout or a folder', async () => {
    for (const name of ['-', '', './', '.']) {
      expectExit(await cli(['keygen', '-o', name]), 2, /-o needs a name/);
    }
    expect(added()).to.eql([]);
  });
});

describe('sealpack pubkey', () => {
  const { cli, write } = useCommand();

  it("prints a private key's public half, and nothing else", async () => {
    expect(expectSuccess(await cli('pubkey server.key')).stdout).to.equal(to);
  });

  it('prints nothing of a shared key', async () => {
    write('shared.key', recipients['aes-kw'].privateKey);
    expectExit(await cli('pubkey shared.key'), 1, /shared.key: .*no public half/);
  });
});
