import { createPublicKey } from 'node:crypto';
import { expect } from 'chai';
import { decrypt, encrypt, readHeader } from 'sealpack';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { refuses } from '../support/helpers.ts';
import { asXml, privateJwk, publicJwk } from '../support/key-forms.ts';
import { key, recipients, senders, signedBy, signWith, stranger, to } from '../support/keys.ts';
import { asSsh, sshArmour, sshLine } from '../support/ssh.ts';

describe("the command's key files", () => {
  const { added, cli, read, sh, write } = useCommand();
  const [first, second] = [signWith, key].map((pem) => asSsh(pem));
  const hardware = sshLine('sk-ssh-ed25519@openssh.com', '', '');

  it('may list several recipients, of which each that is left out is named', async () => {
    write('team', `# team\n${first.line} a\n${hardware}\n\nno-pty ${second.line}\nage1qqqq\n`);
    const { bytes, status, stderr } = await cli('encrypt in --to team');
    expect(status).to.equal(0);
    expect(stderr).to.match(
      /^sealpack: warning: team: left out line 3: .*hardware.*\n.*line 6: .*age key.*\n$/,
    );
    for (const one of [sshArmour(first.file), key]) {
      expect(String((await decrypt(bytes, { key: one })).data)).to.equal(TEXT);
    }
  });

  it('may be one JWK set for both --to and --signed-by', async () => {
    const keys = [recipients.x25519.publicKey, to, signedBy].map(publicJwk);
    write('set', JSON.stringify({ keys }));
    const { stderr } = await cli('encrypt in -o out --to set --sign-with maker.key');
    expect(stderr).to.match(/^sealpack: warning: set: left out key 3: .*signing key.*\n$/);
    expect((await readHeader(read('out'))).recipients).to.have.length(2);
    expectSuccess(await cli('verify out --signed-by set'));
  });

  it('may mix OpenSSH lines with PEM keys, which are counted apart', async () => {
    write('team', `${hardware}\n${to}${signedBy}`);
    const { stderr } = await cli('encrypt in -o out --to team');
    expect(stderr).to.match(/out PEM key 2: .*signing key.*\n.*out the OpenSSH key: .*hardware/);
  });

  it('may revoke a key of another file', async () => {
    write('team', `${first.line}\n${second.line}\n`);
    write('revoked', `${second.line}\n@revoked * ${first.line}\n`);
    const { stderr } = await cli('encrypt in -o out --to team --to revoked --sign-with maker.key');
    expect(stderr).to.match(/warning: team: left out .*Another file revokes it/);
    expect((await readHeader(read('out'))).recipients.map(({ type }) => type)).to.eql(['rsa']);

    expectSuccess(await cli('verify out --signed-by team'));
    const refused = await cli('verify out --signed-by revoked --signed-by team');
    expectExit(refused, 1, /UNTRUSTED_SIGNER/);
    write('rival', `${first.line}\n@revoked * ${second.line}\n`);
    const noneLeft = await cli('verify out --signed-by rival --signed-by revoked');
    expectExit(noneLeft, 1, /Every key of --signed-by is revoked/);
  });

  for (const [what, content, message] of [
    ['a key that is cut', `${first.line}\n${second.line.slice(0, 200)}\n`, /line 2: .*damaged/],
    ['a key that lost its type', `${first.line}\n${second.line.slice(8)}\n`, /line 2: .*damaged/],
    [
      'a revocation that is cut',
      `${first.line}\n${second.line}\n@revoked * ${second.line.slice(0, 200)}\n`,
      /line 3: .*damaged/,
    ],
    [
      'a block that has lost its end, before a host and its key',
      `---- BEGIN SSH2 PUBLIC KEY ----\n${first.line.split(' ')[1]}\n[h]:22 ${second.line}\n`,
      /damaged/,
    ],
    ['no key that can be used', `${hardware}\n${hardware}\n`, /line 1: .*hardware/],
    ['a revocation alone', `@revoked * ${first.line}\n`, /line 1: .*revoked/],
    ['a misspelt mark', `${second.line}\n@revoke * ${first.line}\n`, /line 2: .*unknown mark/],
    ['no key at all', '{"keys":[]}', /empty/],
  ]) {
    it(`seal nothing for a list with ${what}`, async () => {
      write('team', content);
      expectExit(await cli('encrypt in -o out --to team'), 1, message);
      expect(added()).to.eql(['team']);
    });
  }

  it('are warned of where a key in one is passed over, or is used from a comment', async () => {
    const other = stranger.rsa.publicKey;
    const jwk = (pem) => `${JSON.stringify(publicJwk(pem))}\n`;
    const der = (pem) => createPublicKey(pem).export({ type: 'spki', format: 'der' });
    const passedOver = /^Only the key .* unrelated/;
    const files = [
      [key + other, passedOver],
      [to + jwk(other), passedOver],
      [to + other.replace(/.*\n/, ''), passedOver],
      [to + other.replaceAll('PUBLIC KEY', 'CERTIFICATE REQUEST'), passedOver],
      [`${jwk(to)}age1${'q'.repeat(58)}\n`, passedOver],
      [jwk(to) + asXml(publicJwk(other)), passedOver],
      [to + other.replaceAll('-----', '—–'), passedOver],
      [to + other.replaceAll('PUBLIC KEY', 'PUBLIC KEY '), passedOver],
      [`${to}${der(other).toString('base64')}\n`, passedOver],
      ...[other, first.line, jwk(other)].map((file) => [`${to}${btoa(file)}\n`, passedOver]),
      [to + btoa(`openssh-key-v1\0${'x'.repeat(99)}`), passedOver],
      [Buffer.concat([der(to), der(other)]), passedOver],
      [jwk(to) + jwk(other).slice(0, 200), passedOver],
      [asXml(publicJwk(to)) + asXml(publicJwk(other)).slice(1), passedOver],
      [`# server ${to.replaceAll('\n', ' ')}`, /on a comment line/],
      [`${to}${key}${other.replaceAll('PUBLIC KEY', 'CERTIFICATE REQUEST')}`],
      [
        JSON.stringify({
          pem: to,
          name: 'projects/acme/locations/global/keyRings/themes/cryptoKeys/server',
        }),
      ],
      [`SHA-256 ${'c0ffee42'.repeat(8)}\n${to}`],
      [Buffer.concat([der(to), Buffer.from('\r\n\0')])],
    ];
    for (const [index, [content]] of files.entries()) write(`${index}`, content);
    const flags = files.map((_, index) => `--to ${index}`).join(' ');
    const { bytes, status, stderr } = await cli(`encrypt in ${flags}`);
    expect(status).to.equal(0);
    expect((await decrypt(bytes, { key })).header.recipients).to.have.length(1);
    const warnings = stderr.trimEnd().split('\n');
    expect(warnings).to.have.length(files.filter(([, warning]) => warning).length);
    for (const [index, warning] of warnings.entries()) {
      expect(warning.replace(`sealpack: warning: ${index}: `, '')).to.match(files[index][1]);
    }
  });

  it('are never printed when they are given in place of their path', async () => {
    write('sealed', await encrypt(TEXT, { to }));
    const base64 = (pem) => pem.replace(/-----.*|\n/g, '');
    const results = [
      ['decrypt sealed --key', btoa(key)],
      ['decrypt sealed --key', base64(recipients.x25519.privateKey)],
      ['encrypt in --to server.pub --sign-with', privateJwk(signWith).d],
      ['encrypt in --to', btoa(recipients['aes-kw'].privateKey)],
      ['encrypt in --to server.pub --private-meta-file', '{"licence":"secret"}'],
      ['encrypt in --passphrase-file', 'open sesame'],
      ['pubkey', base64(senders.p256.privateKey)],
    ].map(async ([line, secret]) => {
      const { stderr } = expectExit(await cli([...line.split(' '), secret]), 1, /no such file/);
      expect(stderr).not.to.include(secret.slice(-16));
    });
    await Promise.all(results);
    expectExit(await cli(['decrypt', 'sealed', `--key=${key}`]), 2, /not the key itself/);
    expectExit(
      await cli('decrypt sealed --key keys/none.key'),
      1,
      /keys[\\/]none.key: no such file/,
    );
    const fromVariable = await sh('sealpack decrypt sealed --key <(printenv KEY)', {
      env: { KEY: btoa(key) },
    });
    expect(expectSuccess(fromVariable).stdout).to.equal(TEXT);
  });
});

describe('a package that was mangled on its way', () => {
  const sealing = encrypt(TEXT, { to, flag: 'THEME' });
  const without = (pattern) => (bytes) =>
    Buffer.from(bytes.toString('latin1').replace(pattern, ''), 'latin1');

  for (const [how, mangle, message] of [
    ['base64', (bytes) => Buffer.from(bytes.toString('base64')), /in base64.*base64 -d/],
    ['Git LFS', () => Buffer.from('version https://git-lfs.github.com/spec/v1\n'), /git lfs pull/],
    ['curl -d', without(/[\0\r\n]/g), /lost its zero bytes.*--data-binary/],
    ["an older curl's -d", () => Buffer.alloc(99, 0x90).fill('THEME', 0, 5), /--data-binary/],
  ]) {
    it(`by ${how} is named, with a remedy`, async () => {
      await refuses(readHeader(mangle(await sealing), { flag: 'THEME' }), 'NOT_A_PACKAGE', message);
    });
  }
});
