import { createPrivateKey } from 'node:crypto';
import { expect } from 'chai';
import { decrypt, encrypt } from 'sealpack';
import { expectExit, expectSuccess, needsTerminal, TEXT, useCommand } from '../support/command.ts';
import { key, PASSPHRASE, signedBy, signWith, to } from '../support/keys.ts';

const lock = (pem, passphrase, type = 'pkcs8') =>
  createPrivateKey(pem).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase });

const forKey = await encrypt(TEXT, { to });
const forPassphrase = await encrypt(TEXT, { passphrase: PASSPHRASE });
const opened = async (bytes, options) => String((await decrypt(bytes, options)).data);

describe('passphrases', () => {
  const { added, cli, read, sh, terminal, write } = useCommand();
  const env = { SECRET: PASSPHRASE };
  const unlock = (flags, options) => cli(`decrypt for-key --key server.key ${flags}`, options);

  beforeEach(() => {
    write('secret', `${PASSPHRASE}\n`);
    write('for-key', forKey);
    write('for-passphrase', forPassphrase);
    write('server.key', lock(key, PASSPHRASE));
    write('maker.key', lock(signWith, PASSPHRASE));
  });

  describe('of a package', () => {
    it('are the same from a file, a variable and the library', async () => {
      const { bytes } = expectSuccess(await cli('encrypt in --passphrase-file secret'));
      expect(await opened(bytes, { passphrase: PASSPHRASE })).to.equal(TEXT);
      const result = await cli('decrypt for-passphrase --passphrase-env SECRET', { env });
      expect(expectSuccess(result).stdout).to.equal(TEXT);
    });

    it('keep their spaces', async () => {
      write('secret', `${PASSPHRASE} \n`);
      const result = await cli('decrypt for-passphrase --passphrase-file secret');
      expectExit(result, 1, /passphrase.*NO_MATCHING_KEY/);
      expect(result.stderr).to.include('starts or ends with a space');
    });

    it('can take the place of keys through rekey', async () => {
      const line =
        'rekey for-key --key server.key --passphrase-file secret --new-passphrase-env NEW';
      const { bytes } = expectSuccess(await cli(line, { env: { NEW: 'another' } }));
      expect(await opened(bytes, { passphrase: 'another' })).to.equal(TEXT);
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

    it('are read once from a pipe, for several keys', async () => {
      const keys = '--to server.key --sign-with maker.key';
      const result = await sh(`sealpack encrypt in ${keys} --passphrase-file <(cat secret)`);
      expect(await opened(expectSuccess(result).bytes, { key, signedBy })).to.equal(TEXT);
    });

    it("can differ from the package's", async () => {
      const flags = '--passphrase-env NEW --sign-with maker.key --key-passphrase-file secret';
      const { bytes } = await cli(`encrypt in ${flags}`, { env: { NEW: 'another' } });
      expect(await opened(bytes, { passphrase: 'another', signedBy })).to.equal(TEXT);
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

    it('are refused from a variable in a legacy code page, whose letters would be lost', async () => {
      const line = "export SECRET=$'\\xef\\xe0\\xf0'; sealpack encrypt in --passphrase-env SECRET";
      expectExit(await sh(line), 1, /--passphrase-env is not UTF-8/);
    });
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

    it('are not asked for by a package that needs a key', async () => {
      const { status, screen } = await terminal('sealpack decrypt for-key');
      expect(status).to.equal(2);
      expect(screen).to.match(/^sealpack: Give --key KEY/);
    });

    it('are not asked for by a process that has no terminal of its own', async () => {
      const line =
        'export -f sealpack; setsid -w bash -c "sealpack encrypt in -o out --passphrase"';
      const { status, screen } = await terminal(line);
      expect(status).to.equal(2);
      expect(screen).to.match(/no terminal to ask on/);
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
