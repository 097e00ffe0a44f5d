import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { exec } from '../support/cli.ts';
import { expectBytes, plaintext, ROOT, sha256, useFolder } from '../support/helpers.ts';
import { isWindows } from '../support/unix.js';

describe('npm start', () => {
  const path = useFolder();

  /** Runs it as a user whose current folder is the test's. */
  async function demo(...args) {
    mkdirSync(path('tmp'));
    const command = ['--prefix', ROOT, '--silent', 'start', '--', ...args];
    const temporary = { TMPDIR: path('tmp'), TEMP: path('tmp') };
    const env = { ...temporary, npm_config_update_notifier: 'false', FORCE_COLOR: '0' };
    const options = { cwd: path(), env };
    // On Windows, npm is a batch file, which only a shell could start.
    const script = join(dirname(process.execPath), 'node_modules/npm/bin/npm-cli.js');
    const result = await (isWindows
      ? exec(process.execPath, [process.env.npm_execpath ?? script, ...command], options)
      : exec('npm', command, options));
    const left = readdirSync(path('tmp')).filter((name) => name.includes('sealpack'));
    expect(left, 'temporary files').to.deep.equal([]);
    return result;
  }

  it('seals a ZIP, shows its header, opens it, and refuses a renamed video early', async () => {
    const { status, stdout, stderr } = await demo();
    expect({ status, stderr }).to.deep.equal({ status: 0, stderr: '' });
    expect(stdout).to.match(/Sealed 'skin\.zip'.*has arrived.*flag: 'THEME'.*SHA-256 matches/s);
    const refusal = /Refused after (\d+) bytes: This is an MP4 video.*NOT_A_PACKAGE/;
    expect(stdout).to.match(refusal);
    expect(Number(refusal.exec(stdout)[1])).to.be.within(1, 24);
  });

  for (const size of [0, 100_000]) {
    it(`takes a file of ${size} bytes from the user's folder, and leaves it as it was`, async () => {
      writeFileSync(path('my notes.txt'), plaintext(size));
      const { status, stdout } = await demo('my notes.txt');
      expect(status).to.equal(0);
      expect(stdout).to.include(`Sealed 'my notes.txt': ${size} bytes`);
      expect(stdout).to.include(`matches the original's: ${sha256(plaintext(size))}`);
      expectBytes(readFileSync(path('my notes.txt')), plaintext(size));
    });
  }

  it('names a missing file in one line, and fails', async () => {
    const { status, stdout, stderr } = await demo('missing.zip');
    expect({ status, stdout }).to.deep.equal({ status: 1, stdout: '' });
    expect(stderr).to.match(/^The demo failed: .*no such file.*missing\.zip.*\n$/);
  });
});
