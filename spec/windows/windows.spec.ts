// What only Windows shows. Elsewhere, `npm run test:windows` runs these specs under Wine.
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants, devNull } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { decrypt, decryptFile, encrypt, encryptFile } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { CLI, exec, script } from '../support/cli.ts';
import { expectExit, expectSuccess, TEXT, useCommand } from '../support/command.ts';
import { expectBytes, flip, MiB, plaintext, refuses } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { isWindows } from '../support/unix.js';

(isWindows ? describe : describe.skip)('on Windows', () => {
  const { added, cli, path, read, write } = useCommand();
  const open = 'decrypt sealed --key server.key -o';
  beforeEach(async () => write('sealed', await encrypt(TEXT, { to })));

  function makeFolder(...names) {
    mkdirSync(path(...names, 'css'), { recursive: true });
    writeFileSync(path(...names, 'css', 'main.css'), 'body {}');
    writeFileSync(path(...names, 'css', 'draft.css'), 'p {}');
  }

  describe('a device', () => {
    for (const name of ['NUL', 'nul', 'NUL:', '.\\NUL', devNull, '//./nul']) {
      it(`takes the plaintext as ${name}, and no file of that name appears`, async () => {
        expect(expectSuccess(await cli(`${open} ${name}`)).stdout).to.equal('');
        expect(added()).to.eql(['sealed']);
      });
    }

    it('takes the output of the file functions, which still check every byte', async () => {
      await decryptFile(path('sealed'), devNull, { key });
      write('sealed', flip(read('sealed'), -1));
      await refuses(decryptFile(path('sealed'), devNull, { key }), 'BODY_TAMPERED');
    });

    it('is read as a device', async () => {
      const { bytes } = expectSuccess(await cli('encrypt NUL --to server.pub'));
      expect((await decrypt(bytes, { key })).data).to.have.length(0);
    });

    it('is a named pipe that is opened once, and gets every byte', async () => {
      const pipe = `\\\\.\\pipe\\sealpack-spec-${process.pid}`;
      const server = createServer().listen(pipe);
      const received = once(server, 'connection').then(([socket]) => buffer(socket));
      try {
        expectSuccess(await cli(`${open} ${pipe}`));
        expect(String(await received)).to.equal(TEXT);
      } finally {
        server.close();
      }
    });

    it('is not a file on a volume, which would be written with no check and no staging', async () => {
      // Wine has no such volumes, so only the names are judged.
      const { windowsDevice } = await import('../../lib/node/fs/identity.ts');
      for (const volume of ['C:', 'UNC\\server\\share', 'Volume{0}', 'BootPartition']) {
        expect(windowsDevice(`\\\\.\\${volume}\\sealed`), volume).to.equal(undefined);
      }
      for (const name of ['\\\\.\\PhysicalDrive9', '\\\\?\\pipe\\a\\b']) {
        expect(windowsDevice(name)).to.equal(name);
      }
    });

    it('lends its name to no file and no folder', async () => {
      makeFolder('skin');
      expectSuccess(await cli('encrypt skin -o folder --to server.pub'));
      for (const line of [`${open} skin\\NUL`, 'extract folder --key server.key -o NUL']) {
        expectExit(await cli(line), 1, /has the name of a Windows device/);
      }
      expect(added()).to.eql(['folder', 'sealed', 'skin']);
      expect(readdirSync(path('skin'))).to.eql(['css']);
    });

    it('is a console that gets no package', async () => {
      expectExit(await cli('encrypt in --to server.pub -o CON'), 2, /not written to a terminal/);
    });
  });

  describe('a path', () => {
    it('is known for the input, in another case and with either slash', async () => {
      for (const name of ['IN', '.\\in', path('in').replaceAll('\\', '/')]) {
        expectExit(await cli(['encrypt', 'in', '--to', 'server.pub', '-o', name]), 1, /SAME_FILE/);
      }
      expect(String(read('in'))).to.equal(TEXT);
    });

    it('may be longer than 260 characters, for a file and for a folder', async () => {
      const deep = Array(7).fill('long'.repeat(12));
      makeFolder(...deep, 'skin');
      const at = (name) => path(...deep, name);
      const keys = ['--key', 'server.key'];
      expectSuccess(await cli(['decrypt', 'sealed', '-o', at('out'), ...keys]));
      expect(readFileSync(at('out'), 'utf8')).to.equal(TEXT);
      expectSuccess(await cli(['encrypt', at('skin'), '-o', at('folder'), '--to', 'server.pub']));
      expectSuccess(await cli(['extract', at('folder'), '-o', at('copy'), ...keys]));
      expect(readFileSync(at('copy/css/main.css'), 'utf8')).to.equal('body {}');
    });

    it('has backslashes in arguments, and is told not to in a pattern', async () => {
      makeFolder('skin');
      expectSuccess(await cli('encrypt .\\skin\\ -o .\\all --to .\\server.pub'));
      expectSuccess(await cli('extract all css\\draft.css -o .\\one\\ --key server.key'));
      expect(readdirSync(path('one', 'css'))).to.eql(['draft.css']);

      // In a pattern a backslash escapes, so this one would match nothing and seal the draft.
      const seal = 'encrypt skin -o some --to server.pub --exclude';
      expectExit(await cli(`${seal} css\\draft.css`), 2, /The pattern .* forward slashes/);
      expect((await cli(`${seal} css/draft.css`)).status).to.equal(0);
      const archive = await openArchive(path('some'), { key });
      await archive.close();
      expect(archive.entries.map(({ name }) => name)).to.eql(['css/', 'css/main.css']);
    });
  });

  describe('an output', () => {
    it('takes the place of an empty folder, and with --replace of a full one', async () => {
      makeFolder('skin');
      mkdirSync(path('out'));
      expectSuccess(await cli('encrypt skin -o folder --to server.pub'));
      expectSuccess(await cli('extract folder -o out --key server.key'));
      write('out/old', 'old');
      expectSuccess(await cli('extract folder -o out --key server.key --replace'));
      expect(readdirSync(path('out'))).to.eql(['css']);
      expect(added()).to.eql(['folder', 'out', 'sealed', 'skin']);
    });

    it('takes the place of the package that is being rekeyed', async () => {
      const { status } = await cli('rekey --in-place sealed --key server.key --to other.pub');
      expect(status).to.equal(0);
      expect(expectSuccess(await cli('decrypt sealed --key other.key')).stdout).to.equal(TEXT);
    });

    it('of 80 MiB comes through the workers whole', async () => {
      const bytes = plaintext(80 * MiB);
      write('large', bytes);
      await encryptFile(path('large'), path('sealed'), { to, signWith });
      await decryptFile(path('sealed'), path('out'), { key, signedBy });
      expectBytes(read('out'), bytes);
    });

    // No program can send these to another, so the spec gives the event that Node would.
    for (const signal of ['SIGBREAK', 'SIGHUP']) {
      it(`is removed on ${signal}, and the process ends quietly`, async () => {
        const { done } = script(`
          import { saveFile } from 'sealpack';
          async function* source() {
            yield Buffer.from('some');
            process.emit('${signal}', '${signal}');
          }
          await saveFile(source(), ${JSON.stringify(path('out'))});`);
        expect(await done).to.include({ status: 128 + constants.signals[signal], stderr: '' });
        expect(added()).to.eql(['sealed']);
      });
    }
  });

  describe('a new private key', () => {
    /** Runs keygen with `stand` in the place of whoami and icacls, which Wine only mimics. */
    const keygenWith = (stand) => {
      write('hook.cjs', `require('node:child_process').execFileSync = ${stand};`);
      const args = ['-r', './hook.cjs', CLI, 'keygen', '-o', 'new', '--type', 'x25519'];
      return exec(process.execPath, args, { cwd: path() });
    };

    it('is written, and opens packages', async () => {
      expectSuccess(await cli('keygen -o new --type x25519'));
      const sealed = await encrypt(TEXT, { to: read('new.pub') });
      expect(String((await decrypt(sealed, { key: read('new.key') })).data)).to.equal(TEXT);
    });

    it("loses its folder's access list while it is empty and nobody else can open it", async () => {
      const { stderr } = await keygenWith(`(program, args) => {
        if (args[0] === '/user') return '"User Name","SID"\\r\\n"pc\\\\me","S-1-5-21-7-1001"\\r\\n';
        const fs = require('node:fs');
        let other;
        try { fs.openSync(args[0], 'r'); } catch ({ code }) { other = code; }
        console.error(JSON.stringify({ program, args, other, size: fs.statSync(args[0]).size }));
      }`);
      const { program, ...seen } = JSON.parse(stderr);
      expect(existsSync(program), program).to.equal(true);
      const rights = '/inheritance:r /grant:r *S-1-5-21-7-1001:F /grant:r *S-1-5-18:F'.split(' ');
      expect(seen).to.eql({ args: [path('new.key'), ...rights], other: 'EBUSY', size: 0 });
    });

    it('comes with a warning if it cannot be protected', async () => {
      const { status, stderr } = await keygenWith('() => { throw new Error(); }');
      expect(status).to.equal(0);
      expect(stderr).to.match(/warning: Could not set who may open new\.key/);
    });
  });
});
