import { expect } from 'chai';
import { expectExit, expectSuccess, needsTerminal, TEXT } from '../support/command.ts';
import { key, PASSPHRASE, signedBy, signWith } from '../support/keys.ts';
import { lock, opened, useLockedKeys } from '../support/passphrases.ts';

describe('passphrases', () => {
  const { cli, read, sh, terminal, unlock, write } = useLockedKeys();
  const env = { SECRET: PASSPHRASE };

  describe('of a package', () => {
    it('are the same from a file, a variable and the library', async () => {
      const { bytes } = expectSuccess(await cli('encrypt in --passphrase-file secret'));
      expect(await opened(bytes, { passphrase: PASSPHRASE })).to.equal(TEXT);
      const result = await cli('decrypt for-passphrase --passphrase-env SECRET', { env });
      expect(expectSuccess(result).stdout).to.equal(TEXT);
    });

    it('can take the place of keys through rekey', async () => {
      const line =
        'rekey for-key --key server.key --passphrase-file secret --new-passphrase-env NEW';
      const { bytes, status, stderr } = await cli(line, { env: { NEW: 'another' } });
      expect(stderr).to.match(/^sealpack: warning: dropped the \w+ key [\w-]{43}.\n$/);
      expect(status).to.equal(0);
      expect(await opened(bytes, { passphrase: 'another' })).to.equal(TEXT);
    });
  });

  describe('of a key', () => {
    it("can differ from the package's", async () => {
      const flags = '--passphrase-env NEW --sign-with maker.key --key-passphrase-file secret';
      const { bytes } = await cli(`encrypt in ${flags}`, { env: { NEW: 'another' } });
      expect(await opened(bytes, { passphrase: 'another', signedBy })).to.equal(TEXT);
    });

    it('are read once from a pipe, for several keys', async () => {
      const keys = '--to server.key --sign-with maker.key';
      const result = await sh(`sealpack encrypt in ${keys} --passphrase-file <(cat secret)`);
      expect(await opened(expectSuccess(result).bytes, { key, signedBy })).to.equal(TEXT);
    });
  });

  describe('in a file or variable', () => {
    for (const [form, content] of Object.entries({
      'a BOM, CRLF and blank lines': `\uFEFF\r\n${PASSPHRASE}\r\n \r\n`,
      'UTF-16': Buffer.from(`\uFEFF${PASSPHRASE}\r\n`, 'utf16le'),
    })) {
      it(`are read with ${form}, and so are keys`, async () => {
        write('secret', content);
        write('server.key', Buffer.from(`\uFEFF${lock(key, PASSPHRASE)}`, 'utf16le'));
        expect(expectSuccess(await unlock('--passphrase-file secret')).stdout).to.equal(TEXT);
      });
    }

    it('are refused from a variable in a legacy code page, whose letters would be lost', async () => {
      const line = "export SECRET=$'\\xef\\xe0\\xf0'; sealpack encrypt in --passphrase-env SECRET";
      expectExit(await sh(line), 1, /--passphrase-env is not UTF-8/);
    });
  });

  describe('at a prompt', () => {
    needsTerminal();
    const typed = `${PASSPHRASE}\r`;

    it('are asked for with no flag, by a package or a key that needs one', async () => {
      for (const [args, question] of [
        ['for-passphrase', 'Passphrase: '],
        ['for-key --key server.key', 'Passphrase for server.key: '],
      ]) {
        const result = await terminal(`sealpack decrypt ${args}`, [question, typed]);
        expect(result).to.eql({ status: 0, screen: `${question}\n${TEXT}` });
      }
    });

    it('are asked for each encrypted key in turn', async () => {
      write('maker.key', lock(signWith, 'another'));
      await terminal(
        'sealpack encrypt in -o out --to server.key --sign-with maker.key',
        ['for server.key: ', typed],
        ['for maker.key: ', 'another\r'],
      );
      expect(await opened(read('out'), { key, signedBy })).to.equal(TEXT);
    });

    it('are not asked for by a process that has no terminal of its own', async () => {
      const line =
        'export -f sealpack; setsid -w bash -c "sealpack encrypt in -o out --passphrase"';
      const { status, screen } = await terminal(line);
      expect(status).to.equal(2);
      expect(screen).to.match(/no terminal to ask on/);
    });
  });
});
