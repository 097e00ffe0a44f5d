import { mkdirSync, readdirSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt } from 'sealpack';
import { classicFile } from '../support/classic.ts';
import { CLI, start } from '../support/cli.ts';
import { expectExit, expectSuccess, useCommand } from '../support/command.ts';
import { expectBytes, flip, MiB, plaintext } from '../support/helpers.ts';
import { key, signedBy, stranger, to } from '../support/keys.ts';
import { needsUnix } from '../support/unix.js';

const bytes = plaintext(MiB);
const encode = (field) => field.toString('base64');
const classic = classicFile(bytes, to, { encode });

describe('sealpack convert', () => {
  const { added, cli, path, read, write } = useCommand();
  const spooled = () => readdirSync(path('tmp'), { recursive: true });
  let env;
  beforeEach(() => {
    write('classic', classic);
    mkdirSync(path('tmp'));
    env = { TMPDIR: path('tmp') };
  });

  it('makes a package for the same key, with the fields as private metadata', async () => {
    expectSuccess(await cli('convert classic -o out --key server.key'));
    const { header, data } = await decrypt(read('out'), { key });
    expect(header).to.deep.include({
      flag: 'THEME',
      size: MiB,
      metadata: {},
      privateMetadata: { version: '1.1' },
    });
    expectBytes(data, bytes);
  });

  it('takes a flag, recipients, metadata and a sender, from stdin to stdout', async () => {
    const flags = '--flag SKIN --to other.pub --meta a=b --sign-with maker.key';
    const input = classicFile(bytes, to, { encode, flag: 'SKIN\0\0\0\0' });
    const result = expectSuccess(await cli(`convert --key server.key ${flags}`, { input, env }));
    const { header, data } = await decrypt(result.bytes, { key: read('other.key'), signedBy });
    expect(header).to.deep.include({ flag: 'SKIN', size: undefined, metadata: { a: 'b' } });
    expectBytes(data, bytes);
    expect(spooled()).to.eql([]);
  });

  for (const [where, flags] of Object.entries({ 'a file': ' -o out', stdout: '' })) {
    it(`gives nothing to ${where} unless the tag holds`, async () => {
      for (const damaged of [flip(classic, -1), classic.subarray(0, -1)]) {
        write('classic', damaged);
        const result = await cli(`convert classic --key server.key${flags}`, { env });
        expectExit(result, 1, /BODY_TAMPERED/);
        expect([...added(), ...spooled()]).to.eql(['classic', 'tmp']);
      }
    });
  }

  it('leaves nothing in the temporary folder when it is interrupted', async () => {
    needsUnix();
    const args = [CLI, 'convert', '--key', path('server.key')];
    const { child, done } = start(process.execPath, args, { input: null, env });
    // A pipe holds far less than this, so by then the command is at work.
    await new Promise((resolve) => child.stdin.write(classic, resolve));
    child.kill('SIGINT');
    expect(await done).to.include({ signal: 'SIGINT', stdout: '' });
    expect(spooled()).to.eql([]);
  });

  it("refuses a key that is not the file's", async () => {
    write('server.key', stranger.rsa.privateKey);
    expectExit(await cli('convert classic --key server.key'), 1, /NO_MATCHING_KEY/);
  });

  it('needs exactly one key', async () => {
    expectExit(await cli('convert classic'), 2, /one --key/);
    expectExit(await cli('convert classic --key server.key --key other.key'), 2, /one --key/);
  });

  it('is what decrypt points to for a classic file', async () => {
    expectExit(await cli('decrypt classic --key server.key'), 1, /"sealpack convert"/);
  });
});
