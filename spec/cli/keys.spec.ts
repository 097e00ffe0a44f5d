import { createPrivateKey } from 'node:crypto';
import { expect } from 'chai';
import { encrypt, loadKey } from 'sealpack';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { privateJwk } from '../support/key-forms.ts';
import { key, recipients, senders, signWith, stranger, to } from '../support/keys.ts';
import { asSsh, sshLine } from '../support/ssh.ts';

const lines = [signWith, senders.p256.privateKey, stranger.ed25519.privateKey].map(
  (pem) => asSsh(pem).line,
);
const [ann, bob, eve] = await Promise.all(lines.map((line) => loadKey(line)));
const locked = (pem, passphrase) =>
  createPrivateKey(pem).export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase });

describe('sealpack keys', () => {
  const { cli, read, sh, write } = useCommand();

  it('shows the place, ids, jobs and options of each key, or why it is left out', async () => {
    const team = [
      `ann namespaces="git",valid-before="29990101Z" ${lines[0]}`,
      `bob valid-before="20010101Z" ${lines[1]}`,
      `/* ${lines[1]} */`,
      `from="::1",expiry-time="20010101" ${lines[2]}`,
      sshLine('ssh-mldsa44-ed25519', 'x'),
    ];
    write('team', team.join('\n'));
    write('gone', `@revoked * ${lines[2]}\n${bob.keyId}\n`);
    const [json, text] = await Promise.all([cli('keys team gone --json'), cli('keys team')]);
    const rows = JSON.parse(expectSuccess(json).stdout);
    expect(rows[0]).to.eql({
      file: 'team',
      place: 'line 1',
      type: 'ed25519',
      keyId: ann.keyId,
      recipientId: ann.recipientId,
      isPrivate: false,
      can: ['encrypt', 'verify'],
      validBefore: '2999-01-01T00:00:00.000Z',
      ignoredOptions: ['namespaces'],
    });
    const expected = [
      [bob.keyId, /expired at 2001/],
      [bob.keyId, /no line of/],
      [eve.keyId, /A line of gone marks it as revoked/],
      [null, /ssh-mldsa44-ed25519/],
      [bob.keyId, /a key id/],
      [eve.keyId, /marked as revoked/],
    ];
    expect(rows).to.have.length(expected.length + 1);
    for (const [index, [keyId, reason]] of expected.entries()) {
      expect(rows[index + 1]).to.deep.include({ keyId, can: [] });
      expect(rows[index + 1].leftOut).to.match(reason);
    }
    expect(expectSuccess(text).stdout)
      .to.match(RegExp(`^team, line 1\n +Type: +ed25519, public\n +Key id: +${ann.keyId}\n`))
      .and.match(/Not honoured: +from, expiry-time\n/);
  });

  it('prints no secret', async () => {
    const shared = recipients['aes-kw'].privateKey;
    write('ring', key + locked(signWith, 'pw') + recipients.x25519.publicKey + to);
    const { stdout } = expectSuccess(
      await cli('keys ring - --passphrase-env PW', { input: shared, env: { PW: 'pw' } }),
    );
    expect(stdout.match(/(?<=(Type|Can): +)\w.*/g)).to.eql([
      'rsa, private',
      'encrypt, decrypt, verify, sign',
      'ed25519, private',
      'verify, sign',
      'x25519, public',
      'aes-kw, shared',
      'encrypt, decrypt',
    ]);
    for (const secret of [privateJwk(key).d, privateJwk(signWith).d, JSON.parse(shared).k]) {
      expect(stdout).not.to.include(secret.slice(0, 16));
    }
  });

  it('names a file that it cannot read, and goes on', async () => {
    write('locked', locked(signWith, 'pw'));
    const { status, stdout, stderr } = await cli('keys in locked server.pub --json');
    expect(stderr).to.match(/^sealpack: in: This is not a key.*\nsealpack: locked: .*passphrase/);
    expect(JSON.parse(stdout).map(({ keyId }) => keyId)).to.eql([(await loadKey(to)).keyId]);
    expect(status).to.equal(1);
  });

  describe('and --key', () => {
    it('uses the keys of a file that its passphrase opens, and names the others', async () => {
      write('sealed', await encrypt(TEXT, { to }));
      write('ring', locked(recipients.x25519.privateKey, 'old') + locked(key, 'new'));
      const result = await cli('decrypt sealed --key ring --passphrase-env PW', {
        env: { PW: 'new' },
      });
      expect(result).to.include({ status: 0, stdout: TEXT });
      expect(result.stderr).to.match(/^sealpack: warning: ring: left out key 1: .*wrong.*\n$/);
    });

    it('writes no output over the key on stdin', async () => {
      write('sealed', await encrypt(TEXT, { to }));
      const result = await sh('sealpack decrypt sealed --key - -o server.key < server.key');
      expectExit(result, 1, /SAME_FILE/);
      expect(String(read('server.key'))).to.equal(key);
    });
  });
});
