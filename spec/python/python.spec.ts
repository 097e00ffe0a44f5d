import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { loadKey } from 'sealpack';
import { exec } from '../support/cli.ts';
import { fixtures } from '../support/fixtures.ts';
import { expectBytes, plaintext, ROOT, seal, SEGMENT, useFolder } from '../support/helpers.ts';
import { key, senders } from '../support/keys.ts';
import { needs } from '../support/needs.ts';

// Debian installs the library for its own Python, which may not be the first on PATH.
const python = ['python3', '/usr/bin/python3'].find(
  (command) => spawnSync(command, ['-c', 'import cryptography']).status === 0,
);

describe('the Python reader, written from the format document alone,', () => {
  const path = useFolder();
  before(function () {
    needs(this, 'python3-cryptography', python);
  });

  async function read(bytes, { key, passphrase, signedBy }) {
    writeFileSync(path('package'), bytes);
    writeFileSync(path('secret'), key ?? passphrase);
    return exec(python, [
      join(ROOT, 'spec/python/read_package.py'),
      path('package'),
      `${key ? '--key' : '--passphrase-file'}=${path('secret')}`,
      `--header-out=${path('header')}`,
      ...(signedBy ? [`--signed-by=${(await loadKey(signedBy)).keyId}`] : []),
    ]);
  }

  for (const [type, sender] of [['nobody'], ...Object.entries(senders)]) {
    it(`opens a new RSA package signed by ${type}`, async () => {
      const described = { metadata: { version: '1.1' }, privateMetadata: { seats: 3 } };
      const options = { ...described, signWith: sender?.privateKey };
      const { sealed } = await seal(plaintext(SEGMENT + 1), options);
      const { bytes, status, stderr } = await read(sealed, { key, signedBy: sender?.publicKey });
      expect(status, stderr).to.equal(0);
      expectBytes(bytes, plaintext(SEGMENT + 1));
      expect(JSON.parse(readFileSync(path('header')))).to.deep.include(described);
    });
  }

  it('passes the test vectors', async () => {
    const folder = join(ROOT, 'spec/fixtures/vectors');
    const { cases } = JSON.parse(readFileSync(join(folder, 'index.json')));
    const runner = join(ROOT, 'spec/python/run_vectors.py');
    const { status, stdout, stderr } = await exec(python, ['-B', runner, folder]);
    expect(status, stdout + stderr).to.equal(0);
    // Only recent builds of its library have ML-KEM.
    const lines = stdout
      .replace(/skipped (to-mlkem768x25519):.*/, 'ok $1')
      .trim()
      .split(/\r?\n/);
    expect(lines).to.deep.equal(cases.map(({ name }) => `ok ${name}`));
  });

  // It may lack ML-KEM, it has no KMS, and its command takes no flags or limits.
  const applies = ({ key, code }) =>
    !['mlkem768x25519', 'custom'].includes(key) && !['WRONG_FLAG', 'LIMIT_EXCEEDED'].includes(code);

  for (const { name, bytes, options, code, released } of fixtures.filter(applies)) {
    it(`agrees on the fixture ${name}`, async () => {
      const result = await read(bytes, options);
      expect([result.status, result.stderr.trim()]).to.deep.equal(code ? [1, code] : [0, '']);
      expectBytes(result.bytes, plaintext(released));
    });
  }
});
