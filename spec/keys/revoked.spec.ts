import { createPublicKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import * as node from 'sealpack';
import * as web from 'sealpack/web';
import { openArchive } from 'sealpack/zip';
import { script } from '../support/cli.ts';
import { useCommand } from '../support/command.ts';
import { GATES, useServer } from '../support/every-gate.ts';
import {
  expectCode,
  failure,
  plaintext,
  refuses,
  run,
  runWeb,
  SEGMENT,
  useFolder,
} from '../support/helpers.ts';
import { publicJwk, SAVED } from '../support/key-forms.ts';
import {
  key,
  recipients,
  rsa,
  senders,
  signedBy,
  signWith,
  stranger,
  to,
} from '../support/keys.ts';
import { asSsh, sshLine } from '../support/ssh.ts';
import { offsetOf, useTus } from '../support/tus.ts';

const { encrypt, loadKey, readHeader } = node;
const sealed = await encrypt('hello', { to, signWith });
const [line, otherLine] = [signWith, stranger.ed25519.privateKey].map((pem) => asSsh(pem).line);
const [{ keyId, recipientId }, other] = await Promise.all(
  [line, otherLine].map((one) => loadKey(one)),
);
const read = (revokedSigners) => readHeader(sealed, { signedBy, revokedSigners });
const revokes = (list) => refuses(read(list), 'UNTRUSTED_SIGNER', /revoked key/);

describe('revokedSigners', () => {
  const path = useFolder();

  it('revokes a key in every form of signedBy, and by its id', async () => {
    const jwk = publicJwk(signedBy);
    for (const form of [
      signedBy,
      signWith,
      line,
      jwk,
      { keys: [publicJwk(recipients.x25519.publicKey), jwk] },
      createPublicKey(signedBy),
      createPublicKey(signedBy).export({ type: 'spki', format: 'der' }),
      await loadKey(signedBy),
      keyId,
      [other.keyId, keyId],
      `${other.keyId},${keyId}`,
      JSON.stringify([other.keyId, keyId], undefined, 2),
      `# Lost laptops\n${otherLine}\n- ${keyId} # Ann's\n`,
      `${other.keyId}\n${signedBy}`,
      `${senders.rsa.privateKey}${signedBy}`,
      `${senders.rsa.publicKey}${JSON.stringify(jwk)}`,
      async () => [undefined, keyId],
    ]) {
      await revokes(form);
    }
  });

  it('revokes every key of a list, whatever its line says', async () => {
    for (const start of ['@revoked * ', 'cert-authority ', 'gone in May: ', `${otherLine} `]) {
      await revokes(`${otherLine}\n${start}${line}\n`);
    }
    await revokes(`ann valid-before="20010101" ${line}`);
  });

  it('skips the OpenSSH keys that could never sign, as in an old RevokedKeys file', async () => {
    const weak = asSsh(rsa('weak', 1024).privateKey).line;
    const old = [weak, sshLine('ssh-dss', 'x'), sshLine('ssh-mldsa44-ed25519', 'x')].join('\n');
    await read(old);
    await revokes(`${old}\n${line}\n`);
  });

  it('is read however it was saved', async () => {
    const { 'text above it': above, 'line ends as spaces': spaces, ...forms } = SAVED;
    for (const save of Object.values(forms)) {
      for (const text of [signedBy, `${otherLine}\n${line} ann\n`]) await revokes(save(text));
      if (save !== SAVED['base64 around it']) await revokes(save(`${other.keyId}\n${keyId}\n`));
    }
    await revokes(above(signedBy));
    await revokes(spaces(`${otherLine}\n${line}\n`));
  });

  it('holds whatever signedBy says, and lets other packages pass', async () => {
    for (const trust of [{}, { signedBy: 'anyone' }, { signedBy: () => signedBy }]) {
      await refuses(readHeader(sealed, { ...trust, revokedSigners: keyId }), 'UNTRUSTED_SIGNER');
    }
    const revokedSigners = other.keyId;
    expect((await readHeader(sealed, { revokedSigners })).signer).to.eql({ keyId, trusted: false });
    expect((await read(revokedSigners)).signer).to.eql({ keyId, trusted: true });
    await readHeader(await encrypt('', { to }), { revokedSigners: () => expect.fail() });
  });

  it("takes an OpenSSH key's other id too", async () => {
    const reading = readHeader(sealed, { signedBy: line, revokedSigners: recipientId });
    await refuses(reading, 'UNTRUSTED_SIGNER', /revoked/);
  });

  it('may be empty', async () => {
    const texts = ['', '\ufeff\r\n', '[]', `# ${line}\n# ${keyId}\n`, Buffer.alloc(0)];
    for (const list of [[], { keys: [] }, () => undefined, ...texts]) await read(list);
  });

  for (const [what, list, message] of [
    ['a key that is cut', `${otherLine}\n${line.slice(0, -4)}\n`, /line 2: .*damaged/],
    ['an id that is cut', keyId.slice(1), /not a key/],
    ['a cut id among ids', `${other.keyId}\n${keyId.slice(1)}\n`, /line 2: .*neither/],
    ['a cut id among keys', `${otherLine}\n${keyId.slice(20)}\n`, /line 2: .*neither/],
    ['a cut id after PEM', `${senders.p256.publicKey}${keyId.slice(1)}\n`, /line 5: .*neither/],
    ['a cut id after a JWK', `${JSON.stringify(publicJwk(to))}\n${keyId.slice(1)}`, /line 2: /],
    ["OpenSSH's fingerprint", `${other.keyId}\nSHA256:${keyId}\n`, /line 2: .*neither/],
    ['a fingerprint alone', `SHA256:${'a+/'.repeat(14)}A\n`, /fingerprint.*\.pub/],
    ['what ssh-keygen -l prints', `256 SHA256:${'a+/'.repeat(14)}A ann (ED25519)\n`, /fingerprint/],
    ['PEM that lost its start', to + signedBy.replace(/.*\n/, ''), /damaged/],
    ['a misspelt JWK', { keys: [{ ...publicJwk(signedBy), crv: 'ed25519' }] }, /key 1: .*misspelt/],
    ['a KRL', Buffer.from('SSHKRL\n\0\0\0\0\x01\0\0\0\0\0\0\0\0'), /revocation list \(KRL\)/],
    ['a path', './revoked.txt', /file path/],
    ['an error page', '<!DOCTYPE html>\n<title>Not found</title>', /HTML page/],
    ['a file of zeros', Buffer.alloc(100), /zero bytes/],
    ["a receiver's key", recipients.x25519.publicKey, /cannot sign/],
  ]) {
    it(`is an error with ${what}`, async () => {
      const { message: text } = await refuses(read(list), 'INVALID_KEY', message);
      expect(text).to.include('revokedSigners');
    });
  }

  it('is never off unnoticed', async () => {
    for (const wrong of [
      { revokedSigner: keyId },
      { revoked_signers: keyId },
      { revokedSigners: null },
      { revokedSigners: [undefined] },
      { revokedSigners: () => true },
    ]) {
      expect(await failure(readHeader(sealed, wrong))).to.be.instanceOf(TypeError);
    }
    const jwk = JSON.stringify(publicJwk(signedBy));
    const otherPem = stranger.ed25519.publicKey;
    const otherJwk = JSON.stringify(publicJwk(otherPem));
    // What `>>` makes of a file with no last line end.
    const joined = [
      ...[keyId, line, jwk].map((added) => `# Lost${added}`),
      `${other.keyId} # Bob${keyId}`,
      `${otherLine} bob@example.com${keyId}`,
      `${otherLine} bob${jwk}`,
      keyId + otherLine,
      otherJwk + keyId,
      `Ann: ${keyId}\n${otherPem}`,
      otherPem.trim() + keyId,
    ];
    const { 'text above it': above, ...forms } = SAVED;
    const sound = [
      `# ${'-'.repeat(70)}\n# SHA256:${keyId}\n${otherLine} ${other.keyId}\n`,
      above(otherPem),
      ...Object.values(forms).flatMap((save) => [otherPem, otherLine, otherJwk].map(save)),
    ];
    const lists = [...sound, ...joined.map((text, index) => '\n'.repeat(index) + text)];
    const { stdout, stderr } = await script(`
      import { readHeader } from 'sealpack';
      const read = (options) => readHeader(Buffer.from('${sealed.toString('hex')}', 'hex'), options);
      process.emitWarning = (message, { code } = {}) => code && console.log(code, message);
      await read(${JSON.stringify({ revoked: keyId })});
      for (const hex of ${JSON.stringify(lists.map((text) => Buffer.from(text).toString('hex')))}) {
        await read({ revokedSigners: Buffer.from(hex, 'hex') });
        console.log('read');
      }`).done;
    expect(stderr).to.equal('');
    const [first, ...others] = stdout.split('read\n');
    expect(first).to.match(/^SEALPACK_REVOKED_IGNORED .*no key is revoked.\n$/);
    expect(others.slice(0, sound.length - 1).join('')).to.equal('');
    expect(others.slice(sound.length - 1, -1)).to.have.length(joined.length);
    for (const warning of others.slice(sound.length - 1, -1)) {
      expect(warning).to.match(/^SEALPACK_REVOKED_IGNORED Line \d+ .* not revoked/);
    }
  });

  it('warns where it is undefined', async () => {
    const { stderr } = await script(`
      import { HeaderParserStream } from 'sealpack';
      new HeaderParserStream({ revokedSigners: undefined });`).done;
    expect(stderr).to.match(/SEALPACK_REVOKED_IGNORED.*no key is revoked/);
  });

  it('holds for every reader', async () => {
    const options = { key, revokedSigners: keyId };
    const keyless = { revokedSigners: keyId };
    const blob = new Blob([sealed]);
    writeFileSync(path('in'), sealed);
    for (const attempt of [
      () => node.decrypt(sealed, options),
      () => node.decryptFile(path('in'), path('out'), options),
      () => node.rekeyFile(path('in'), path('out'), { ...options, to }),
      () => node.openPackage(path('in'), options),
      () => openArchive(path('in'), options),
      () => web.decrypt(sealed, options),
      () => web.readHeader(blob, keyless),
      () => web.openPackage(blob, options),
      () => web.upload(blob, 'http://127.0.0.1:1/', keyless),
    ]) {
      await refuses(attempt(), 'UNTRUSTED_SIGNER', /revoked/);
    }
    for (const running of [
      run(new node.DecryptStream(options), sealed),
      run(new node.HeaderParserStream(keyless), sealed),
      run(new node.RekeyStream({ ...options, to }), sealed),
      runWeb(new web.DecryptStream(options), sealed),
    ]) {
      expectCode((await running).error, 'UNTRUSTED_SIGNER', /revoked/);
    }
  });

  for (const name of ['sealpack/http', 'sealpack/fetch']) {
    describe(`as a function in the gate of ${name}`, () => {
      const serve = useServer(GATES[name]);

      it('is asked for each package, and lets none in while it cannot be read', async () => {
        let list = '';
        const server = await serve({ revokedSigners: () => list });
        const statuses = [];
        for (list of ['', keyId, 'no key', '']) statuses.push((await server.post(sealed)).status);
        expect(statuses).to.eql([201, 403, 500, 201]);
      });
    });
  }

  describe('as a function in a resumable gate', () => {
    const serve = useTus();

    it('stops an upload whose sender is revoked while it is under way', async () => {
      const revoked = [];
      const server = await serve({ signedBy, revokedSigners: () => revoked });
      const large = await encrypt(plaintext(2 * SEGMENT), { to, signWith });
      const upload = await server.create(large.length);
      const offset = offsetOf(await server.patch(upload, 0, large.subarray(0, -1000)));
      expect(offset).to.be.above(0);
      revoked.push(keyId);
      expect((await server.patch(upload, offset, large.subarray(offset))).status).to.equal(403);
      expect(server.calls).to.equal(0);
    });
  });
});

describe('--revoked', () => {
  const { cli, write } = useCommand();

  it('refuses a package, and names the line of a key that it does not revoke', async () => {
    write('sealed', sealed);
    write('gone', `${line}\n# Lost${other.keyId}\n`);
    const { status, stderr } = await cli('verify sealed --signed-by maker.pub --revoked gone');
    expect(stderr).to.match(/^sealpack: warning: gone: Line 2 .*not revoked.*\n.*UNTRUSTED_SIGNER/);
    expect(status).to.equal(1);
  });
});
