import { mkdirSync, readdirSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt, loadKey, readHeader } from 'sealpack';
import { exec } from '../support/cli.ts';
import { TEXT, useCommand } from '../support/command.ts';
import { refuses } from '../support/helpers.ts';
import { key, recipients, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';

describe('docs/rotation.md', () => {
  const { path, read, sh, write } = useCommand();
  const blocks = (kind) =>
    codeBlocks('docs/rotation.md')
      .filter(({ language }) => language === kind)
      .map(({ code }) => code);

  it('does not sign again a package that fails to open, and leaves nothing behind', async () => {
    const damaged = Buffer.from(await encrypt(Buffer.alloc(200_000), { to, signWith }));
    damaged[100_000] ^= 1;
    mkdirSync(path('shelf'));
    write('shelf/skin.theme', damaged);
    write('skin.zip', 'another file');
    const copies = {
      'server-2.key': 'server.key',
      'server-2.pub': 'server.pub',
      'escrow.pub': 'other.pub',
      'maker-2.key': 'maker.key',
      'makers.txt': 'maker.pub',
    };
    for (const [copy, name] of Object.entries(copies)) write(copy, read(name));
    const before = readdirSync(path());

    // As pasted into a shell, which goes on after a failure.
    const block = blocks('sh').find((code) => code.includes('--sign-with'));
    const { stderr } = await sh(block);
    expect(stderr).to.include('BODY_TAMPERED');
    expect(read('shelf/skin.theme').equals(damaged)).to.equal(true);
    expect(readdirSync(path())).to.eql(before);
  });

  it('moves a shelf to a new receiver and a new maker, and shuts the old ones out', async function () {
    this.timeout(120_000);
    const escrow = recipients.p256;
    const header = { flag: 'THEME', metadata: { v: [1, 'é'] }, privateMetadata: { seat: 7 } };
    const sealed = await encrypt(TEXT, { to: [to, escrow.publicKey], signWith, ...header });
    mkdirSync(path('shelf'));
    for (const name of ['shelf/skin.theme', 'shelf/dark.theme', 'spare']) write(name, sealed);
    write('escrow.pub', escrow.publicKey);

    const { status, stderr } = await sh(`set -e\n${blocks('sh').join('')}`);
    expect({ status, stderr }).to.eql({ status: 0, stderr: '' });

    const trust = { signedBy: read('makers.txt'), revokedSigners: read('revoked.txt') };
    for (const one of [read('server-2.key'), escrow.privateKey]) {
      const opened = await decrypt(read('shelf/skin.theme'), { key: one, ...trust });
      expect(String(opened.data)).to.equal(TEXT);
      expect(opened.header).to.deep.include(header);
      await decrypt(read('shelf/dark.theme'), { key: one });
    }
    await refuses(decrypt(read('shelf/dark.theme'), { key }), 'NO_MATCHING_KEY');
    await refuses(readHeader(read('shelf/dark.theme'), trust), 'UNTRUSTED_SIGNER', /revoked/);

    const [move, gate] = blocks('js');
    const project = writeModules({
      'move.js': move,
      'gate.js': gate,
      'main.js': `
        import { readFileSync as read, writeFileSync } from 'node:fs';
        import { gate } from './gate.js';
        import { move } from './move.js';
        await move('spare', { oldKey: read('server.key'), newKey: read('server-2.key') });
        for (const revoked of [read('revoked.txt'), '']) {
          writeFileSync('revoked.txt', revoked);
          const request = new Request('http://127.0.0.1/', { method: 'POST', body: read('spare') });
          const echo = async ({ body }) => new Response(await new Response(body).text());
          console.log(String((await gate.fetch(request, echo)).status));
        }`,
    });
    const result = await exec(process.execPath, [`${project.folder}/main.js`], {
      cwd: path(),
    }).finally(project.remove);
    expect(result).to.include({ stdout: '403\n200\n', stderr: '' });
    const ids = await Promise.all(
      [escrow.publicKey, read('server-2.pub')].map(async (one) => (await loadKey(one)).keyId),
    );
    expect((await readHeader(read('spare'))).recipients.map(({ keyId }) => keyId)).to.eql(ids);
  });
});
