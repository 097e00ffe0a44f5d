import { expect } from 'chai';
import { decrypt, encrypt, loadKey, readHeader } from 'sealpack';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { expectBytes, flip } from '../support/helpers.ts';
import { key, kms, recipients, signWith, to } from '../support/keys.ts';
import { isWindows } from '../support/unix.js';

const sealed = await encrypt(TEXT, { to: [to, kms], signWith });
const { keyId } = await loadKey(to);

describe('a shelf of packages', () => {
  const { added, cli, path, read, write } = useCommand();
  const typesIn = async (bytes) => (await readHeader(bytes)).recipients.map(({ type }) => type);
  beforeEach(() => {
    for (const name of ['a', 'b']) write(name, sealed);
    write('bad', flip(sealed, -1));
  });

  it('is rekeyed in place, past the files that fail', async () => {
    const { status, stderr } = await cli(
      'rekey --in-place a bad none b --key server.key --add other.pub',
    );
    // On Windows, Node's errors name the absolute path.
    expect(isWindows ? stderr.replace(`${path('none')}: `, '') : stderr).to.match(
      /^sealpack: bad: .*BODY_TAMPERED\]\nsealpack: none: no such file.*\nsealpack: 2 of 4 files failed.\n$/,
    );
    expect(status).to.equal(1);
    for (const name of ['a', 'b']) {
      expect(await typesIn(read(name))).to.eql(['rsa', kms.type, 'x25519']);
      const { data } = await decrypt(read(name), { key: recipients.x25519.privateKey });
      expect(String(data)).to.equal(TEXT);
    }
    expectBytes(read('bad'), flip(sealed, -1));
    expect(added()).to.eql(['a', 'b', 'bad']);
  });

  it('loses the recipients of --remove, by file or by id', async () => {
    const [byFile, byId, absent] = await Promise.all([
      cli('rekey --in-place a --key server.key --remove server.pub --add other.pub'),
      cli(`rekey b --key server.key --remove ${kms.keyId}`),
      cli('rekey --in-place b --key server.key --remove other.pub'),
    ]);
    expectSuccess(byFile);
    expect(await typesIn(read('a'))).to.eql([kms.type, 'x25519']);
    expect(await typesIn(expectSuccess(byId).bytes)).to.eql(['rsa']);
    expectExit(absent, 1, /^sealpack: b: The key .* is no recipient/);
  });

  it('is told which recipients a plain rekey dropped', async () => {
    const { status, stderr } = await cli('rekey --in-place a b --key server.key --to server.pub');
    const note = (name) => `sealpack: warning: ${name}: dropped the ${kms.type} key keys/7.\n`;
    expect({ status, stderr }).to.eql({ status: 0, stderr: note('a') + note('b') });
    expect((await cli('rekey a --key server.key --to other.pub')).stderr).to.include(keyId);
  });

  it('is verified and inspected file by file', async () => {
    const [verified, text, json, badKey] = await Promise.all([
      cli('verify a bad b --signed-by maker.pub'),
      cli('inspect a b'),
      cli('inspect a in b --json'),
      cli('verify a b --signed-by in'),
    ]);
    expect(verified.stdout).to.match(/^a: OK.*\nb: OK.*\n$/);
    expect(verified.stderr).to.match(/^sealpack: bad: .*\nsealpack: 1 of 3 files failed/);
    expect(expectSuccess(text).stdout).to.match(/^File: +a\nFlag:[^]*\n\nFile: +b\nFlag:/);
    const { id } = await readHeader(sealed);
    expect(JSON.parse(json.stdout).map((one) => [one.file, one.id])).to.eql([
      ['a', id],
      ['b', id],
    ]);
    expect([verified.status, json.status]).to.eql([1, 1]);
    expectExit(badKey, 1, /^sealpack: in: This is not a key/);
  });

  it('opens with a file of old and new private keys, or with one on stdin', async () => {
    const { mlkem768x25519: newest } = recipients;
    write('new', await encrypt(TEXT, { to: newest.publicKey }));
    write('ring', recipients.x25519.privateKey + signWith + key + newest.privateKey);
    const [ring, piped, twice] = await Promise.all([
      cli('verify a new --key ring'),
      cli('decrypt a --key -', { input: key }),
      cli('decrypt --key -', { input: sealed }),
    ]);
    expectSuccess(ring);
    expect(expectSuccess(piped).stdout).to.equal(TEXT);
    expectExit(twice, 2, /Only one file can come from stdin/);
  });
});
