import { expect } from 'chai';
import { encrypt, loadKey, rekeyFile } from 'sealpack';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { expectBytes, refuses } from '../support/helpers.ts';
import { key, PASSPHRASE, signWith, stranger, to } from '../support/keys.ts';
import { asSsh } from '../support/ssh.ts';

const sealed = await encrypt(TEXT, { to, signWith });
const [line, otherLine] = [signWith, stranger.ed25519.privateKey].map((pem) => asSsh(pem).line);
const { keyId } = await loadKey(line);

describe('a package on a shelf', () => {
  const { cli, path, read, write } = useCommand();
  beforeEach(() => write('a', sealed));

  it('is not touched by a command that could mean two things', async () => {
    const results = [
      ['a b --to other.pub', /need --in-place/],
      ['--in-place --to other.pub', /names of files/],
      ['--in-place a -o out --to other.pub', /cannot be used with/],
      ['--in-place a --to other.pub --add other.pub', /--add/],
    ].map(async ([line, message]) =>
      expectExit(await cli(`rekey --key server.key ${line}`), 2, message),
    );
    await Promise.all(results);
    expectBytes(read('a'), sealed);
  });

  it('keeps no passphrase beside a key', async () => {
    const rekey = (options) => rekeyFile(path('a'), path('a'), options);
    await rekey({ key, newPassphrase: PASSPHRASE });
    const adding = { passphrase: PASSPHRASE, to, keepRecipients: true };
    await refuses(rekey(adding), 'INVALID_KEY', /only recipient/);
  });
});

describe('--revoked', () => {
  const { added, cli, write } = useCommand();
  beforeEach(() => write('sealed', sealed));

  it('takes a file or an id, in every command that reads a package', async () => {
    const lines = [
      'decrypt sealed --key server.key -o out --revoked maker.pub',
      `inspect sealed --revoked ${keyId}`,
      'verify sealed --signed-by maker.pub --revoked maker.pub --revoked stranger.pub',
      'rekey --in-place sealed --key server.key --to other.pub --revoked maker.pub',
      'list sealed --key server.key --revoked maker.pub',
      'upload sealed http://127.0.0.1:1/ --revoked maker.pub',
    ];
    for (const result of await Promise.all(lines.map((one) => cli(one)))) {
      expectExit(result, 1, /revoked key.*UNTRUSTED_SIGNER/);
    }
    expect(added()).to.eql(['sealed']);
  });

  it('may be an empty file, but not a missing or a damaged one', async () => {
    write('empty', '');
    write('cut', `${otherLine}\n${line.slice(0, -4)}\n`);
    const [empty, missing, cut] = await Promise.all(
      ['empty', 'none.txt', 'cut'].map((name) => cli(`inspect sealed --revoked ${name}`)),
    );
    expectSuccess(empty);
    expectExit(missing, 1, /none.txt: no such file/);
    expectExit(cut, 1, /cut: line 2: .*damaged/);
  });
});
