import { expect } from 'chai';
import { decrypt, encrypt, loadKey } from 'sealpack';
import { CLI, exec } from '../support/cli.ts';
import { expectSuccess, needsTerminal, useCommand } from '../support/command.ts';
import { key, to } from '../support/keys.ts';

describe('sealpack keygen', () => {
  const { added, cli, path, read, terminal } = useCommand();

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

  it("works under Node's permission model", async () => {
    const flag = ['--permission', '--experimental-permission'].find((one) =>
      process.allowedNodeEnvironmentFlags.has(one),
    );
    const node = [flag, '--allow-fs-read=*', `--allow-fs-write=${path('*')}`, CLI];
    const args = [...node, 'keygen', '--type', 'x25519', '-o', path('new')];
    const { status, stderr } = await exec(process.execPath, args, {
      env: { NODE_V8_COVERAGE: '' },
    });
    expect(status, stderr).to.equal(0);
    expect(added()).to.eql(['new.key', 'new.pub']);
  });

  describe('with a passphrase at a prompt', () => {
    needsTerminal();

    it('asks for it twice', async () => {
      await terminal(
        'sealpack keygen -o new --type ed25519 --passphrase',
        ['New passphrase: ', 'sesame\r'],
        ['Once more: ', 'sesame\r'],
      );
      expect(String(read('new.key'))).to.include('ENCRYPTED');
      expect(await loadKey(read('new.key'), { passphrase: 'sesame' })).to.include({
        isPrivate: true,
      });
    });
  });
});
