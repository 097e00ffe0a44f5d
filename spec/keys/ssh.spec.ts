import { execFileSync } from 'node:child_process';
import { createHash, createPrivateKey } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt, exportPublicKey, loadKey, readHeader } from 'sealpack';
import { script } from '../support/cli.ts';
import { flip, refuses, useFolder } from '../support/helpers.ts';
import { privateJwk } from '../support/key-forms.ts';
import { recipients, seeded, senders, signWith, stranger, to } from '../support/keys.ts';
import { asSsh, needsSshKeygen, sshArmour, sshKeygen, sshLine } from '../support/ssh.ts';

async function expectWorks(publicKey, privateKey) {
  const sealed = await encrypt('hello', { to: publicKey, signWith: privateKey });
  const { data, header } = await decrypt(sealed, { key: privateKey, signedBy: publicKey });
  expect(String(data)).to.equal('hello');
  const { keyId, recipientId } = await loadKey(publicKey);
  expect([header.signer.keyId, header.recipients[0].keyId]).to.eql([keyId, recipientId]);
}

describe('keys from ssh-keygen', () => {
  needsSshKeygen();
  const path = useFolder();
  const run = (line) =>
    String(execFileSync('ssh-keygen', line.split(' '), { cwd: path(), stdio: 'pipe' }));

  function certify({ publicKey, privateKey }) {
    writeFileSync(path('id'), privateKey, { mode: 0o600 });
    writeFileSync(path('id.pub'), publicKey);
    run('-s id -I me id.pub');
    return readFileSync(path('id-cert.pub'));
  }

  for (const flags of ['-t ed25519', '-t rsa -b 2048', '-t ecdsa']) {
    it(`sign and receive when made with ${flags}`, async () => {
      const { publicKey, privateKey } = sshKeygen(flags);
      await expectWorks(publicKey, privateKey);
      await expectWorks(await exportPublicKey(privateKey), privateKey);
      writeFileSync(path('id.pub'), publicKey);
      await expectWorks(run('-e -f id.pub'), privateKey);
    });
  }

  for (const cipher of ['aes256-ctr', 'aes128-ctr', 'aes256-cbc', 'aes256-gcm@openssh.com']) {
    it(`open from ${cipher} with their passphrase, and only with that`, async () => {
      const { publicKey, privateKey } = sshKeygen(`-t ed25519 -Z ${cipher}`, 'grün');
      await expectWorks(publicKey, await loadKey(privateKey, { passphrase: 'grün' }));
      await refuses(loadKey(privateKey), 'INVALID_KEY', /needs its passphrase/);
      for (const passphrase of ['blau', '']) {
        await refuses(loadKey(privateKey, { passphrase }), 'INVALID_KEY', /passphrase .* wrong/);
      }
    });
  }

  it('are refused under another cipher, with a command that changes it', async () => {
    const { publicKey, privateKey } = sshKeygen(
      '-t ed25519 -Z chacha20-poly1305@openssh.com',
      'pw',
    );
    const { message } = await refuses(loadKey(privateKey), 'INVALID_KEY', /cipher/);
    writeFileSync(path('FILE'), privateKey, { mode: 0o600 });
    run(`${/"ssh-keygen (.+)"/.exec(message)[1]} -a 1 -P pw -N pw`);
    await expectWorks(publicKey, await loadKey(readFileSync(path('FILE')), { passphrase: 'pw' }));
  });

  it('are named where they are of another curve, or a certificate', async () => {
    for (const half of Object.values(sshKeygen('-t ecdsa -b 384', 'never asked for'))) {
      await refuses(loadKey(half), 'INVALID_KEY', /OpenSSH P-384/);
    }
    await refuses(loadKey(certify(sshKeygen('-t ed25519'))), 'INVALID_KEY', /OpenSSH certificate/);
  });

  for (const flags of ['-t ed25519', '-t rsa -b 2048', '-t ecdsa']) {
    it(`are revoked with their certificate when made with ${flags}`, async () => {
      const { publicKey, privateKey } = sshKeygen(flags);
      const certificate = String(certify({ publicKey, privateKey }));
      const sealed = await encrypt('', { to, signWith: privateKey });
      const list = `${publicKey}${asSsh(signWith).line}\n`;
      const { signer } = await readHeader(sealed, { signedBy: list + certificate });
      expect(signer.trusted).to.equal(true);
      const signedBy = `${list}@revoked * ${certificate}`;
      await refuses(readHeader(sealed, { signedBy }), 'UNTRUSTED_SIGNER');
      await refuses(readHeader(sealed, { revokedSigners: certificate }), 'UNTRUSTED_SIGNER');
    });
  }

  it('are revoked as an RFC 4716 block, and their KRL is refused by name', async () => {
    const sealed = await encrypt('', { to, signWith });
    writeFileSync(path('id.pub'), asSsh(signWith).line);
    await refuses(readHeader(sealed, { revokedSigners: run('-e -f id.pub') }), 'UNTRUSTED_SIGNER');
    run('-k -f krl id.pub');
    for (const revokedSigners of [readFileSync(path('krl')), readFileSync(path('krl'), 'utf8')]) {
      await refuses(readHeader(sealed, { revokedSigners }), 'INVALID_KEY', /KRL/);
    }
  });
});

describe('an OpenSSH key', () => {
  const { line, file } = asSsh(signWith);

  it('has the id of the same key in PEM', async () => {
    for (const { publicKey, privateKey } of Object.values(senders)) {
      const { keyId } = await loadKey(publicKey);
      expect(await loadKey(asSsh(privateKey).line)).to.include({ keyId });
    }
  });

  it('of type Ed25519 receives as the X25519 key that the format describes', async () => {
    const seed = Buffer.from(privateJwk(signWith).d, 'base64url');
    const scalar = createHash('sha512').update(seed).digest().subarray(0, 32);
    const der = Buffer.concat([Buffer.from('302e020100300506032b656e04220420', 'hex'), scalar]);
    const key = createPrivateKey({ key: der, type: 'pkcs8', format: 'der' });
    const { header } = await decrypt(await encrypt('', { to: line }), { key });
    expect(header.recipients).to.eql([{ type: 'x25519', keyId: (await loadKey(key)).keyId }]);
  });

  it('of type Ed25519 counts as classical beside a post-quantum key', async () => {
    const both = [line, recipients.mlkem768x25519.publicKey];
    await refuses(encrypt('', { to: both }), 'INVALID_KEY', /post-quantum/);
  });

  it('is read with any comment, and beside its private half', async () => {
    await expectWorks(`${line} CORP\\nick@host #2\r\n`, `${sshArmour(file)}${line}\n`);
  });

  const point = seeded('point', 32);
  const locked = (options) => sshArmour(asSsh(signWith, { cipher: 'aes256-ctr', ...options }).file);
  const otherHalf = Buffer.from(file);
  asSsh(stranger.ed25519.privateKey).data.copy(otherHalf, file.indexOf('ssh-ed25519') - 4);
  for (const [what, input, message] of [
    ['a hardware key', sshLine('sk-ssh-ed25519@openssh.com', point, 'ssh:'), /hardware key/],
    ['a DSA key', sshLine('ssh-dss', point), /DSA/],
    ["an authority's", `cert-authority ${line}`, /certificate authority/],
    ['commented out', `# ${line}`, /commented out/],
    [
      'followed by more data',
      sshLine('ssh-ed25519', asSsh(signWith).data.subarray(-32), ''),
      /damaged/,
    ],
    ['no point on its curve', sshLine('ssh-ed25519', Buffer.alloc(32).fill(2, 0, 1)), /damaged/],
    ['on the wrong curve', sshLine('ecdsa-sha2-nistp256', 'nistp384', point), /damaged/],
    ['one of two on a line', `${line} ${line}`, /its own line/],
    ['a file with two different halves', sshArmour(otherHalf), /damaged/],
    ['a file with a changed seed', sshArmour(flip(file, -60)), /damaged/],
    ['a file that asks for hours of work', locked({ rounds: 2 ** 20 }), /1024 rounds.*ssh-keygen/],
    ['a file that asks for no rounds', locked({ rounds: 0 }), /damaged/],
  ]) {
    it(`that is ${what} says so`, async () => {
      await refuses(loadKey(input, { passphrase: 'pw' }), 'INVALID_KEY', message);
    });
  }

  it('loads the curve library and bcrypt only when it needs them', async () => {
    const hooks = `export function resolve(name, context, next) {
      if (/noble|bcrypt/.test(name)) throw new Error(name);
      return next(name, context);
    }`;
    const rsa = (options) => sshArmour(asSsh(senders.rsa.privateKey, options).file);
    const keys = [
      to,
      senders.p256.privateKey,
      signWith,
      rsa(),
      rsa({ cipher: 'aes256-ctr' }),
      line,
    ];
    const { done } = script(`
      (await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)});
      const { loadKey } = await import('sealpack');
      for (const key of ${JSON.stringify(keys)}) {
        console.log(await loadKey(key, { passphrase: 'x' }).then(() => '-', (error) => error.message));
      }`);
    expect((await done).stdout).to.equal('-\n-\n-\n-\nbcrypt-pbkdf\n@noble/curves/ed25519.js\n');
  });
});
