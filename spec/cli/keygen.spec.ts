import { createPublicKey } from 'node:crypto';
import { statSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt, loadKey } from 'sealpack';
import { expectExit, expectSuccess, useCommand } from '../support/command.ts';
import { key, to } from '../support/keys.ts';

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

  for (const type of ['x25519', 'p256', 'mlkem768x25519']) {
    it(`makes a pair of type ${type} that seals and opens`, async () => {
      expectSuccess(await cli(`keygen -o new --type ${type}`));
      expect(await loadKey(read('new.pub'))).to.include({ type, isPrivate: false });
      const sealed = await encrypt('hello', { to: read('new.pub') });
      expect(String((await decrypt(sealed, { key: read('new.key') })).data)).to.equal('hello');
    });
  }

  it('makes an ed25519 pair that signs', async () => {
    expectSuccess(await cli('keygen -o new --type ed25519'));
    const sealed = await encrypt('hello', { to, signWith: read('new.key') });
    const { header } = await decrypt(sealed, { key, signedBy: read('new.pub') });
    expect(header.signer.trusted).to.equal(true);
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

  it('names a folder that is missing', async () => {
    expectExit(await cli('keygen -o none/new --type x25519'), 1, /none\/new.key: no such file/);
  });

  it('needs a name for the files, not stdout or a folder', async () => {
    for (const name of ['-', '', './', '.']) {
      expectExit(await cli(['keygen', '-o', name]), 2, /-o needs a name/);
    }
    expect(added()).to.eql([]);
  });
});
