import { expect } from 'chai';
import { expectExit, expectSuccess, needsTerminal, TEXT } from '../support/command.ts';
import { key, PASSPHRASE } from '../support/keys.ts';
import { lock, opened, useLockedKeys } from '../support/passphrases.ts';

describe('passphrases', () => {
  const { added, cli, read, terminal, unlock, write } = useLockedKeys();
  const env = { SECRET: PASSPHRASE };

  describe('of a package', () => {
    it('keep their spaces', async () => {
      write('secret', `${PASSPHRASE} \n`);
      const result = await cli('decrypt for-passphrase --passphrase-file secret');
      expectExit(result, 1, /passphrase.*NO_MATCHING_KEY/);
      expect(result.stderr).to.include('starts or ends with a space');
    });

    it('are refused beside --to, where they would not be a recipient', async () => {
      for (const flags of ['', ' --sign-with maker.key --key-passphrase-file secret']) {
        const result = await cli(`encrypt in --to server.pub --passphrase-file secret${flags}`);
        expectExit(result, 2, /must be the only recipient/);
      }
    });

    it('come from one source only', async () => {
      const result = await cli('encrypt in --passphrase --passphrase-file secret');
      expectExit(result, 2, /only one of the --passphrase options/);
    });

    it('are not asked for without a terminal', async () => {
      expectExit(await cli('encrypt in --passphrase'), 2, /no terminal.*--passphrase-file/);
    });
  });

  describe('of a key', () => {
    it('come from --key-passphrase-env, also for the traditional PEM form', async () => {
      write('server.key', lock(key, PASSPHRASE, 'pkcs1'));
      expect((await unlock('--key-passphrase-env SECRET', { env })).stdout).to.equal(TEXT);
    });

    it('fit however their accents were composed', async () => {
      for (const [made, given] of [
        ['NFC', 'NFD'],
        ['NFD', 'NFC'],
      ]) {
        write('server.key', lock(key, PASSPHRASE.normalize(made)));
        write('secret', PASSPHRASE.normalize(given));
        expect(expectSuccess(await unlock('--passphrase-file secret')).stdout).to.equal(TEXT);
      }
    });

    it('are said to have a space at an end, where one that has is wrong', async () => {
      const result = await unlock('--passphrase-env SECRET', { env: { SECRET: ` ${PASSPHRASE}` } });
      expectExit(result, 1, /server.key: The passphrase .* starts or ends with a space/);
    });

    it('are named as the cause when wrong or missing', async () => {
      expectExit(await unlock('--passphrase-file in'), 1, /server.key: The passphrase .* wrong/);
      const missing = await cli('decrypt for-key --key server.key');
      expectExit(missing, 1, /server.key: This key is encrypted.*--key-passphrase-file/);
    });
  });

  describe('in a file or variable', () => {
    for (const [what, content, message] of [
      ['nothing', '\n', /secret holds no passphrase/],
      ['several lines', 'one\ntwo\n', /secret has several lines/],
      ['a legacy code page', Buffer.from(PASSPHRASE, 'latin1'), /secret is not UTF-8/],
    ]) {
      it(`are refused from a file that holds ${what}`, async () => {
        write('secret', content);
        expectExit(await cli('encrypt in --passphrase-file secret'), 1, message);
      });
    }
  });

  describe('at a prompt', () => {
    needsTerminal();
    const typed = `${PASSPHRASE}\r`;

    it('are asked for twice and never shown, while stdin carries the data', async () => {
      const { status, screen } = await terminal(
        'cat in | sealpack encrypt -o out --passphrase',
        ['New passphrase: ', `${PASSPHRASE}é\x7f\r`],
        ['Once more: ', typed],
      );
      expect(status).to.equal(0);
      expect(screen)
        .to.match(/^New passphrase: \nOnce more: \n/)
        .and.not.include('sugar');
      expect(await opened(read('out'), { passphrase: PASSPHRASE })).to.equal(TEXT);
    });

    it('are not asked for by a package that needs a key', async () => {
      const { status, screen } = await terminal('sealpack decrypt for-key');
      expect(status).to.equal(2);
      expect(screen).to.match(/^sealpack: Give --key KEY/);
    });

    for (const [what, keys, status, message] of [
      ['two that differ', 'one\rtwo\r', 1, 'The two passphrases differ'],
      ['an empty one', '\r\r', 1, 'holds no passphrase'],
      ['Ctrl-D', '\x04', 1, 'No passphrase was given'],
      ['Ctrl-C', 'one\x03', 130, 'New passphrase: \nstatus'],
    ]) {
      it(`write nothing after ${what}, and leave the terminal as it was`, async () => {
        const { screen } = await terminal(
          'stty -g; sealpack encrypt in -o out --passphrase; echo status $?; stty -g',
          ['New passphrase: ', keys],
        );
        const [settings] = screen.split('\n');
        expect(screen).to.include(message).and.include(`status ${status}\n${settings}\n`);
        expect(added()).to.eql(['for-key', 'for-passphrase', 'secret']);
      });
    }
  });
});
