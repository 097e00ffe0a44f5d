import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt, generateKeyPair, loadKey } from 'sealpack';
import { script } from '../support/cli.ts';
import { refuses, useFolder } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';

async function expectEncrypts(publicKey, privateKey) {
  const { data } = await decrypt(await encrypt('hello', { to: publicKey }), { key: privateKey });
  expect(data.toString()).to.equal('hello');
}

async function expectSigns(publicKey, privateKey) {
  const { header } = await decrypt(await encrypt('', { to, signWith: privateKey }), {
    key,
    signedBy: publicKey,
  });
  expect(header.signer.trusted).to.equal(true);
}

describe('keys from the openssl command', () => {
  const path = useFolder();
  before(function () {
    needs(this, 'openssl', spawnSync('openssl', ['version']).status === 0);
  });
  const openssl = (line, input) =>
    execFileSync('openssl', line.split(' '), { input, cwd: path(), stdio: 'pipe' });

  const MADE = [
    ['genrsa 2048', expectEncrypts, expectSigns],
    ['genrsa -traditional -3 2048', expectEncrypts, expectSigns],
    ['genrsa -primes 3 2048', expectEncrypts, expectSigns],
    ['genpkey -algorithm RSA-PSS', expectSigns],
    ['ecparam -name prime256v1 -genkey', expectEncrypts, expectSigns],
    ['genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256', expectEncrypts, expectSigns],
    ['genpkey -algorithm X25519', expectEncrypts],
    ['genpkey -algorithm ED25519', expectSigns],
  ];
  for (const [line, ...uses] of MADE) {
    it(`work from "${line}", in PEM and DER`, async () => {
      const made = openssl(line);
      const pairs = [
        [openssl('pkey -pubout', made), made],
        [openssl('pkey -pubout -outform DER', made), openssl('pkey -outform DER', made)],
        [openssl('pkey -text_pub -pubout', made), openssl('pkey -text', made)],
      ];
      for (const use of uses) for (const pair of pairs) await use(...pair);
    });
  }

  it('are all revoked where a chain of certificates is', async () => {
    openssl('req -x509 -newkey ed25519 -nodes -keyout ca.key -out ca.crt -subj /CN=ca');
    const request = openssl('req -new -newkey ed25519 -nodes -keyout leaf.key -subj /CN=leaf');
    const leaf = openssl('x509 -req -CA ca.crt -CAkey ca.key -set_serial 1', request);
    const revokedSigners = `${leaf}${readFileSync(path('ca.crt'))}`;
    for (const name of ['leaf.key', 'ca.key']) {
      const sealed = await encrypt('', { to: key, signWith: readFileSync(path(name)) });
      await refuses(decrypt(sealed, { key, revokedSigners }), 'UNTRUSTED_SIGNER');
    }
  });

  it('work as a certificate, a chain, or a bundle with the private key', async () => {
    writeFileSync(path('own.key'), key);
    const certificate = openssl('req -x509 -key own.key -subj /CN=example');
    const issuer = openssl('req -x509 -newkey ed25519 -nodes -keyout issuer.key -subj /CN=issuer');
    const own = readFileSync(path('own.key'));
    await expectEncrypts(openssl('x509 -outform DER', certificate), own);
    await expectEncrypts(`${certificate}${issuer}`, `${certificate}${own}`);
    await expectSigns(openssl('x509 -text', issuer), readFileSync(path('issuer.key')));
    const bundle = openssl('pkcs12 -export -inkey own.key -passout pass:x', certificate);
    await refuses(loadKey(bundle), 'INVALID_KEY', /PKCS#12/);
  });

  it('work with a compressed point', async () => {
    const made = openssl('ecparam -name prime256v1 -genkey -noout');
    await expectEncrypts(openssl('ec -pubout -conv_form compressed', made), made);
  });

  it('work with explicit parameters, and with any form of point or none', async () => {
    const made = openssl('ecparam -name prime256v1 -genkey -noout');
    for (const form of ['-param_enc explicit', '-conv_form compressed', '-conv_form hybrid']) {
      await expectEncrypts(openssl(`ec -pubout ${form}`, made), openssl(`ec ${form}`, made));
    }
    for (const form of ['-param_enc explicit', '-no_public']) {
      const sec1 = openssl(`ec ${form}`, made);
      await expectSigns(made, sec1);
      await expectSigns(made, openssl('pkcs8 -topk8 -nocrypt', sec1));
    }
  });

  it('are not taken for P-256 where explicit parameters differ from it', async () => {
    const other = openssl('ecparam -name secp256k1 -genkey -noout -param_enc explicit');
    await refuses(loadKey(other), 'INVALID_KEY', /another algorithm or curve/);
    const made = openssl('ecparam -name prime256v1 -genkey -noout');
    const der = openssl('ec -pubout -param_enc explicit -outform DER', made);
    // With the public point as its base point, the private key would be 1.
    der.copy(der, der.indexOf('046b17d1f2', 'hex'), der.length - 65);
    await refuses(loadKey(der), 'INVALID_KEY', /another algorithm or curve/);
  });

  it('are named with a command that gets the key out of another container', async () => {
    writeFileSync(path('own.key'), key);
    writeFileSync(path('own.crt'), openssl('req -x509 -key own.key -subj /CN=example'));
    for (const [line, name] of [
      ['req -new -key own.key -subj /CN=example', /certificate request/],
      ['crl2pkcs7 -nocrl -certfile own.crt', /PKCS#7/],
      ['crl2pkcs7 -nocrl -certfile own.crt -outform DER', /PKCS#7/],
    ]) {
      writeFileSync(path('FILE'), openssl(line));
      const { message } = await refuses(loadKey(readFileSync(path('FILE'))), 'INVALID_KEY', name);
      await expectEncrypts(openssl(/"openssl (.+)"/.exec(message)[1]), key);
    }
  });

  it('are named as having a legacy cipher, with a command that converts them', async () => {
    const legacy = '-provider legacy -provider default -passout pass:pw';
    for (const way of ['pkcs8 -topk8 -v1 PBE-MD5-DES', 'rsa -traditional -des']) {
      writeFileSync(path('FILE'), openssl(`${way} ${legacy}`, key));
      const load = (name) => loadKey(readFileSync(path(name)), { passphrase: 'pw' });
      const { message, cause } = await refuses(load('FILE'), 'INVALID_KEY', /legacy cipher/);
      expect(cause).to.be.instanceOf(Error);
      openssl(`${/"openssl (.+)"/.exec(message)[1]} -passin pass:pw -passout pass:pw`);
      await expectEncrypts(to, await load('NEW'));
    }
  });

  it('warn once of an unrelated certificate, and never of a chain or trust its issuer', async () => {
    const request = (name, flags = '') =>
      String(
        openssl(`req -x509 -newkey ed25519 -nodes -keyout ${name}.key -subj /CN=${name}${flags}`),
      );
    const [root, other] = [request('root'), request('other')];
    writeFileSync(path('root.crt'), root);
    const leaf = request('leaf', ' -CA root.crt -CAkey root.key');
    const [leafKey, rootKey] = ['leaf', 'root'].map((name) => readFileSync(path(`${name}.key`)));
    await refuses(expectSigns(leaf + root, rootKey), 'UNTRUSTED_SIGNER');

    const texts = [leaf + root, root + leaf + leafKey, leaf + leaf, leaf + other, root + leaf];
    const { stdout } = await script(`
      import { loadKey } from 'sealpack';
      process.emitWarning = (_, { code }) => code && console.log(code);
      for (const text of ${JSON.stringify(texts)}) console.log((await loadKey(text)).type);`).done;
    expect(stdout).to.equal(
      `${'ed25519\n'.repeat(3)}SEALPACK_KEY_IGNORED\n${'ed25519\n'.repeat(2)}`,
    );
  });

  it('include what generateKeyPair protects with a passphrase', async () => {
    const { publicKey, privateKey } = await generateKeyPair('p256', { passphrase: 'grün' });
    expect(String(openssl('pkey -pubout -passin pass:grün', privateKey))).to.equal(publicKey);
    expect(String(openssl('asn1parse', privateKey))).to.match(
      /PBKDF2.*:0927C0.*hmacWithSHA256.*aes-256-cbc/s,
    );
  });

  it('work encrypted in each way', async () => {
    const ways = [
      'pkcs8 -topk8',
      'pkcs8 -topk8 -scrypt',
      'pkcs8 -topk8 -v1 PBE-SHA1-3DES',
      'pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA1',
      'rsa -traditional -des3',
    ];
    for (const way of ways) {
      await expectEncrypts(
        to,
        await loadKey(openssl(`${way} -passout pass:secret`, key), { passphrase: 'secret' }),
      );
    }
  });

  it('are refused by name where sealpack lacks the algorithm', async () => {
    await refuses(loadKey(openssl('ecparam -name secp384r1 -genkey')), 'INVALID_KEY', /P-384/);
    await refuses(loadKey(openssl('genpkey -algorithm ED448')), 'INVALID_KEY', /Ed448/);
    await refuses(
      loadKey(openssl('dsa -outform DER', openssl('dsaparam -noout -genkey 1024'))),
      'INVALID_KEY',
      /DSA/,
    );
    await refuses(
      encrypt('', { to: openssl('genpkey -algorithm RSA-PSS') }),
      'INVALID_KEY',
      /is a signing key/,
    );
  });
});

describe('keys from crypto.subtle.generateKey', () => {
  const rsa = { modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1), hash: 'SHA-256' };
  const generate = (...parameters) => crypto.subtle.generateKey(...parameters);
  const MADE = [
    [{ name: 'RSA-OAEP', ...rsa }, ['encrypt', 'decrypt'], expectEncrypts],
    [{ name: 'ECDH', namedCurve: 'P-256' }, ['deriveBits'], expectEncrypts],
    [{ name: 'X25519' }, ['deriveBits'], expectEncrypts],
    [{ name: 'AES-KW', length: 256 }, ['wrapKey', 'unwrapKey'], expectEncrypts],
    [{ name: 'RSA-PSS', ...rsa }, ['sign', 'verify'], expectSigns],
    [{ name: 'ECDSA', namedCurve: 'P-256' }, ['sign', 'verify'], expectSigns],
    [{ name: 'Ed25519' }, ['sign', 'verify'], expectSigns],
  ];
  for (const [algorithm, usages, use] of MADE) {
    for (const extractable of [true, false]) {
      it(`work for ${algorithm.name}, ${extractable ? '' : 'non-'}extractable, alone or as a pair`, async () => {
        const made = await generate(algorithm, extractable, usages);
        await use(made, made);
        await use(made.publicKey ?? made, made.privateKey ?? made);
      });
    }
  }

  it('say how to make them when they cannot be exported and do not fit', async () => {
    const sha1 = await generate({ name: 'RSA-OAEP', ...rsa, hash: 'SHA-1' }, false, [
      'encrypt',
      'decrypt',
    ]);
    await refuses(expectEncrypts(sha1, sha1), 'INVALID_KEY', /RSA-OAEP with SHA-256/);
    const keysOnly = await generate('X25519', false, ['deriveKey']);
    await refuses(expectEncrypts(keysOnly, keysOnly), 'INVALID_KEY', /deriveBits/);
    await refuses(
      loadKey(await generate({ name: 'AES-GCM', length: 256 }, false, ['encrypt'])),
      'INVALID_KEY',
      /AES-KW/,
    );
    await refuses(
      loadKey(await generate({ name: 'AES-KW', length: 128 }, false, ['wrapKey', 'unwrapKey'])),
      'INVALID_KEY',
      /256 bits/,
    );
    const hidden = await crypto.subtle.importKey(
      'raw',
      new Uint8Array(32).fill(9),
      'X25519',
      false,
      [],
    );
    await refuses(loadKey(hidden), 'INVALID_KEY', /extractable/);
  });
});
