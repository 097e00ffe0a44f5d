import {
  chmodSync,
  chownSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt, loadKey, readHeader, rekeyFile } from 'sealpack';
import { script } from '../support/cli.ts';
import {
  expectBytes,
  failure,
  flip,
  plaintext,
  refuses,
  SEGMENT,
  useFolder,
} from '../support/helpers.ts';
import {
  key,
  kms,
  PASSPHRASE,
  recipients,
  signedBy,
  signWith,
  stranger,
  to,
} from '../support/keys.ts';
import { asSsh } from '../support/ssh.ts';
import { needsUnix } from '../support/unix.js';

const bytes = plaintext(SEGMENT + 77);
const { x25519, p256, mlkem768x25519: postQuantum } = recipients;
const sshKey = asSsh(signWith).line;
const sealed = await encrypt(bytes, { to: [to, kms, sshKey], signWith });
const OLD = ['rsa', kms.type, 'x25519'];

describe('rekeyFile', () => {
  const path = useFolder();
  const file = () => path('package');
  beforeEach(() => writeFileSync(file(), sealed));
  const rekey = (options) => rekeyFile(file(), file(), { key, ...options });
  const typesAfter = async (options) => (await rekey(options)).recipients.map(({ type }) => type);
  const expectUntouched = (content = sealed) => {
    expectBytes(readFileSync(file()), content);
    expect(readdirSync(path())).to.eql(['package']);
  };
  const expectOpens = async (key, name = file()) =>
    expectBytes((await decrypt(readFileSync(name), { key, signedBy })).data, bytes);

  it('writes another file, or takes the place of its source', async () => {
    const header = await rekeyFile(file(), path('new'), { key, to: x25519.publicKey });
    expect(header.packageSize).to.equal(statSync(path('new')).size);
    await expectOpens(x25519.privateKey, path('new'));
    expectBytes(readFileSync(file()), sealed);

    expect(await typesAfter({ to: p256.publicKey })).to.eql(['p256']);
    await expectOpens(p256.privateKey);
  });

  it('keeps the mode, the owner and a link to the file', async () => {
    needsUnix();
    chmodSync(file(), 0o464);
    if (process.getuid() === 0) chownSync(file(), 1234, 2345);
    symlinkSync('package', path('link'));
    const { mode, uid, gid } = statSync(file());
    await rekeyFile(path('link'), path('link'), { key, to: p256.publicKey });
    expect(statSync(file())).to.include({ mode, uid, gid });
    expect(lstatSync(path('link')).isSymbolicLink()).to.equal(true);
    await expectOpens(p256.privateKey);
  });

  it("leaves another user's file alone if it cannot keep the owner", async function () {
    if (process.getuid?.() !== 0) this.skip();
    chmodSync(path(), 0o777);
    const { stdout, stderr } = await script(`
      import { rekeyFile } from 'sealpack';
      const [file, options] = ${JSON.stringify([file(), { key, to }])};
      process.seteuid(1234);
      await rekeyFile(file, file, options).catch((error) => console.log(error.code, error.message));
      process.seteuid(0);`).done;
    // Some builds of Node 20 refuse to change the user.
    if (stderr.includes('seteuid() disabled')) this.skip();
    expect(stdout).to.match(/^EPERM .*would lose its owner/);
    expectUntouched();
  });

  it('leaves the old file whole if the package is damaged, or the call is aborted', async () => {
    const controller = new AbortController();
    const aborted = rekey({ to, signal: controller.signal, onProgress: () => controller.abort() });
    expect((await failure(aborted)).name).to.equal('AbortError');
    expectUntouched();
    writeFileSync(file(), flip(sealed, -1));
    await refuses(rekey({ to }), 'BODY_TAMPERED');
    expectUntouched(flip(sealed, -1));
  });

  it('does not write over a file that took the place of its source meanwhile', async () => {
    needsUnix();
    function validate() {
      writeFileSync(path('newer'), 'newer');
      renameSync(path('newer'), file());
    }
    await refuses(rekey({ to, validate }), 'SAME_FILE', /changed meanwhile/);
    expectUntouched(Buffer.from('newer'));
  });

  it('reports no success for a recipient that a simultaneous rekey drops', async () => {
    const results = await Promise.allSettled(
      [x25519, p256].map(({ publicKey }) => rekey({ to: publicKey, keepRecipients: true })),
    );
    const done = results.filter(({ status }) => status === 'fulfilled');
    expect(done).not.to.eql([]);
    expect((await readHeader(file())).recipients).to.have.length(OLD.length + done.length);
    expect(readdirSync(path())).to.eql(['package']);
  });

  it('adds to the old recipients with keepRecipients, once however often it runs', async () => {
    for (let run = 0; run < 2; run++) {
      expect(await typesAfter({ to: p256.publicKey, keepRecipients: true })).to.eql([
        ...OLD,
        'p256',
      ]);
    }
    for (const one of [key, kms, p256.privateKey]) await expectOpens(one);
  });

  it('removes a recipient by its key, its id or its entry, and keeps the others', async () => {
    const { recipients: entries } = await readHeader(sealed);
    for (const [removeRecipients, left] of [
      [to, [kms.type, 'x25519']],
      [[entries[0].keyId, kms.keyId], ['x25519']],
      [[kms, await loadKey(sshKey)], ['rsa']],
      [[entries[0], sshKey], [kms.type]],
    ]) {
      writeFileSync(file(), sealed);
      expect(await typesAfter({ removeRecipients })).to.eql(left);
    }
    await expectOpens(kms);
    await refuses(decrypt(readFileSync(file()), { key }), 'NO_MATCHING_KEY');
  });

  it('takes a post-quantum recipient only once the classical ones go', async () => {
    const adding = { to: postQuantum.publicKey, removeRecipients: to };
    await refuses(rekey(adding), 'INVALID_KEY', /post-quantum/);
    expectUntouched();
    const types = await typesAfter({ ...adding, removeRecipients: [to, sshKey] });
    expect(types).to.eql([kms.type, 'mlkem768x25519']);
  });

  for (const [what, options, message] of [
    [
      'a key that is not there',
      { removeRecipients: stranger.rsa.publicKey },
      /The key .* is no recipient/,
    ],
    ['an id that is not there', { removeRecipients: 'arn:aws:kms:1' }, /is no recipient/],
    ['the id under another type', { removeRecipients: { ...kms, type: 'a/b' } }, /is no recipient/],
    ['every key', { removeRecipients: [to, kms, sshKey] }, /No recipient would be left/],
    ['a key that it adds', { removeRecipients: to, to }, /both/],
  ]) {
    it(`refuses to remove ${what}`, async () => {
      await refuses(rekey(options), 'INVALID_KEY', message);
      expectUntouched();
    });
  }

  it('keeps no more recipients than a reader takes', async () => {
    const many = Array.from({ length: 62 }, (_, index) => ({ ...kms, keyId: `k/${index}` }));
    await refuses(rekey({ to: many, keepRecipients: true }), 'LIMIT_EXCEEDED');
  });

  it('refuses options that could drop a recipient by mistake', async () => {
    for (const wrong of [
      { to, keepRecipient: true },
      { to, removeRecipient: kms },
      { to, keepRecipients: 'yes' },
      { to, removeRecipients: [] },
      { keepRecipients: true },
      { keepRecipients: false, removeRecipients: kms },
      { keepRecipients: true, newPassphrase: PASSPHRASE },
    ]) {
      expect(await failure(rekey(wrong))).to.be.instanceOf(TypeError);
    }
    expectUntouched();
  });
});
