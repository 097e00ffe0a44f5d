import { statSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt, loadKey, readHeader } from 'sealpack';
import { CLI, start } from '../support/cli.ts';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { expectBytes, flip, seal, ZIP } from '../support/helpers.ts';
import { key, recipients, signedBy, signWith, to } from '../support/keys.ts';
import { isWindows } from '../support/unix.js';

const options = { to, flag: 'THEME', metadata: { version: '1.1' }, privateMetadata: { seat: 7 } };
const signed = await encrypt(TEXT, { ...options, signWith });
const { sealed: bare } = await seal(Buffer.from(TEXT));
const [recipientId, senderId] = [(await loadKey(to)).keyId, (await loadKey(signedBy)).keyId];

describe('sealpack', () => {
  const { added, cli, path, read, write } = useCommand();
  beforeEach(() => {
    write('signed', signed);
    write('bare', bare);
  });

  describe('encrypt', () => {
    it('seals a file for each recipient, with its flag, size and signature', async () => {
      const line = 'encrypt in -o out --to server.pub --to other.pub --flag THEME';
      expect(expectSuccess(await cli(`${line} --sign-with maker.key`)).stdout).to.equal('');
      for (const name of ['server.key', 'other.key']) {
        const { header, data } = await decrypt(read('out'), { key: read(name), signedBy });
        expect(header).to.include({ flag: 'THEME', size: TEXT.length });
        expect(String(data)).to.equal(TEXT);
      }
    });

    it('names the key file that cannot do its job, and writes nothing', async () => {
      for (const [flags, message] of [
        ['--to maker.pub', /maker.pub: .*--to.*INVALID_KEY/],
        ['--to server.pub --sign-with maker.pub', /maker.pub: .*--sign-with.*INVALID_KEY/],
        ['--to in', /in: This is not a key/],
      ]) {
        expectExit(await cli(`encrypt in -o out ${flags}`), 1, message);
      }
      expect(added()).to.eql(['bare', 'signed']);
    });
  });

  describe('decrypt', () => {
    it('opens a package with whichever key fits, into a file with mode 0600', async () => {
      const checks = '--flag THEME --signed-by stranger.pub --signed-by maker.pub';
      const keys = '--key other.key --key server.key';
      expectSuccess(await cli(`decrypt signed -o out ${keys} ${checks} --max-size ${TEXT.length}`));
      expect(String(read('out'))).to.equal(TEXT);
      if (!isWindows) expect(statSync(path('out')).mode & 0o777).to.equal(0o600);
    });

    for (const [what, args, message] of [
      ['a ZIP', 'zip --key server.key', /ZIP.*\[ERR_SEALPACK_NOT_A_PACKAGE\]/],
      ['another flag', 'signed --key server.key --flag FONT', /WRONG_FLAG/],
      ['another key', 'signed --key other.key', RegExp(`${recipientId}.*NO_MATCHING_KEY`)],
      ['a public key', 'signed --key server.pub', /server.pub: .*private.*INVALID_KEY/],
      ['another sender', 'signed --key server.key --signed-by stranger.pub', /UNTRUSTED_SIGNER/],
      ['too large a package', 'signed --key server.key --max-size 16', /LIMIT_EXCEEDED/],
      ['a damaged body', 'damaged --key server.key', /BODY_TAMPERED/],
    ]) {
      it(`refuses ${what}, and leaves the target untouched`, async () => {
        write('zip', ZIP);
        write('damaged', flip(signed, -1));
        write('out', 'old');
        expectExit(await cli(`decrypt ${args} -o out`), 1, message);
        expect(String(read('out'))).to.equal('old');
        expect(added()).to.eql(['bare', 'damaged', 'out', 'signed', 'zip']);
      });
    }
  });

  describe('inspect', () => {
    it('shows the header with no key, and says that nothing vouches for it', async () => {
      expect(expectSuccess(await cli('inspect signed')).stdout.split('\n')).to.eql([
        'Flag:             THEME',
        'Format version:   1',
        `Id:               ${(await readHeader(signed)).id}`,
        'Size:             17 bytes (17 B)',
        `Recipient:        rsa ${recipientId}`,
        `Signer:           ${senderId} (valid, but not checked against --signed-by)`,
        'Metadata:         {"version":"1.1"}',
        'Authenticated:    no: anyone could have written this header',
        '',
      ]);
    });

    it('shows private metadata and trust, given the keys', async () => {
      const { stdout } = await cli('inspect signed --key server.key --signed-by maker.pub');
      expect(stdout).to.include(`${senderId} (trusted)\n`);
      expect(stdout).to.include('Private metadata: {"seat":7}\nAuthenticated:    yes\n');
    });

    it("prints the library's header with --json", async () => {
      const { stdout } = expectSuccess(await cli('inspect signed --json'));
      expect(JSON.parse(stdout)).to.eql({ ...(await readHeader(signed)) });
    });

    it('answers from the header, while stdin is still open', async () => {
      const { child, done } = start(process.execPath, [CLI, 'inspect'], { input: null });
      child.stdin.write(bare.subarray(0, (await readHeader(bare)).headerLength));
      expect(expectSuccess(await done).stdout).to.match(/Size: +not declared\n.*\nSigner: +none/);
    });
  });

  describe('verify', () => {
    it('vouches for a signed package with no private key', async () => {
      const { stdout } = expectSuccess(await cli('verify signed --signed-by maker.pub'));
      expect(stdout).to.equal(`OK: whole, and signed by ${senderId}.\n`);
    });

    it('says that a private key alone proves nothing of the sender', async () => {
      for (const name of ['signed', 'bare']) {
        const { stdout } = expectSuccess(await cli(`verify ${name} --key server.key`));
        expect(stdout).to.match(/^OK: whole. Its sender was not checked[^\n]*\n$/);
      }
    });

    it('reads to the last byte', async () => {
      write('signed', flip(signed, -1));
      write('bare', flip(bare, -1));
      expectExit(await cli('verify signed --signed-by maker.pub'), 1, /BODY_TAMPERED/);
      expectExit(await cli('verify bare --key server.key'), 1, /BODY_TAMPERED/);
    });

    it('refuses an unsigned package when a sender is demanded', async () => {
      expectExit(await cli('verify bare --signed-by maker.pub'), 1, /UNTRUSTED_SIGNER/);
    });

    it('gives no OK with nothing to check against', async () => {
      expectExit(await cli('verify signed'), 2, /--signed-by KEY.*--key KEY/);
    });
  });

  describe('rekey', () => {
    it('replaces the recipients, and keeps body, metadata and signature', async () => {
      const { status, stderr } = await cli('rekey signed -o out --key server.key --to other.pub');
      expect(stderr).to.match(/^sealpack: warning: dropped the rsa key [\w-]{43}.\n$/);
      expect(status).to.equal(0);
      const { header } = await decrypt(read('out'), {
        key: recipients.x25519.privateKey,
        signedBy,
      });
      expect(header.recipients.map(({ type }) => type)).to.eql(['x25519']);
      expect(header.privateMetadata).to.eql({ seat: 7 });
      const { headerLength } = await readHeader(signed, { key });
      expectBytes(read('out').subarray(header.headerLength), signed.subarray(headerLength));
    });

    it("applies a reader's checks first", async () => {
      const line = 'rekey bare -o out --key server.key --to other.pub --signed-by maker.pub';
      expectExit(await cli(line), 1, /UNTRUSTED_SIGNER/);
      expect(added()).to.eql(['bare', 'signed']);
    });

    it('needs either keys or a passphrase for the new package', async () => {
      for (const flags of ['', ' --to other.pub --new-passphrase-env NEW']) {
        expectExit(await cli(`rekey bare --key server.key${flags}`), 2, /Name the new recipients/);
      }
    });
  });
});
