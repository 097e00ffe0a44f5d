import fs from 'node:fs';
import { expect } from 'chai';
import { decryptFile, encrypt, encryptFile } from 'sealpack';
import { exec, script } from '../support/cli.ts';
import {
  expectBytes,
  failure,
  MiB,
  plaintext,
  refuses,
  ROOT,
  useFolder,
} from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { isWindows, needsUnix } from '../support/unix.js';

const bytes = plaintext(4 * MiB);
const sealed = await encrypt(bytes, { to });
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

describe('faults in file output', () => {
  const path = useFolder();
  const strays = () =>
    fs.readdirSync(path()).filter((name) => !['plain', 'sealed', 'out'].includes(name));

  beforeEach(() => {
    fs.writeFileSync(path('plain'), bytes);
    fs.writeFileSync(path('sealed'), sealed);
    fs.writeFileSync(path('out'), 'old');
  });

  /** A program that decrypts onto `out`, and runs `midway` after its first write. */
  const program = ({ setUp = '', midway = '' }) => `
    import { decryptFile } from 'sealpack';
    const [from, to, key] = ${JSON.stringify([path('sealed'), path('out'), key])};
    const controller = new AbortController();
    const raise = (signal) => process.kill(process.pid, signal);
    ${setUp};
    let writes = 0;
    const onProgress = () => { if (writes++ === 0) { ${midway}; } };
    await decryptFile(from, to, { key, onProgress, signal: controller.signal }).then(
      () => console.log('done'),
      (error) => console.log(error.name === 'AbortError' ? 'aborted' : error.code),
    );`;
  const attempt = (parts) => script(program(parts)).done;

  function expectUntouched(left = []) {
    expect(strays()).to.eql(left);
    expect(fs.readFileSync(path('out'), 'latin1')).to.equal('old');
    expectBytes(fs.readFileSync(path('sealed')), sealed);
  }

  describe('a full disk', () => {
    needsUnix();
    before(function () {
      needs(this, '/dev/full', fs.existsSync('/dev/full'));
    });

    it('is ENOSPC from a device, in both directions', async () => {
      const sealing = await failure(encryptFile(path('plain'), '/dev/full', { to }));
      const opening = await failure(decryptFile(path('sealed'), '/dev/full', { key }));
      expect([sealing.code, opening.code]).to.eql(['ENOSPC', 'ENOSPC']);
      expect(fs.statSync('/dev/full').isCharacterDevice()).to.equal(true);
    });

    for (const [moment, kibibytes] of [
      ['in the middle', 1000],
      ['inside the last write', 4095],
    ]) {
      it(`leaves the target untouched when room runs out ${moment}`, async () => {
        const line = `ulimit -f ${kibibytes}; exec "$0" --input-type=module -e "$1"`;
        const args = ['-c', line, process.execPath, program({})];
        // Coverage data would not fit under the limit.
        const { stdout } = await exec('bash', args, { cwd: ROOT, env: { NODE_V8_COVERAGE: '' } });
        expect(stdout).to.equal('EFBIG\n');
        expectUntouched();
      });
    }
  });

  describe('a source that changes size', () => {
    for (const [change, size] of Object.entries({ grows: 5 * MiB, shrinks: 3 * MiB })) {
      it(`is an error when it ${change}`, async () => {
        const onProgress = () => fs.truncateSync(path('plain'), size);
        await refuses(encryptFile(path('plain'), path('out'), { to, onProgress }), 'SIZE_MISMATCH');
        expectUntouched();
      });
    }

    it('is TRUNCATED for a package that gets shorter', async () => {
      const onProgress = () => fs.truncateSync(path('sealed'), 3 * MiB);
      await refuses(decryptFile(path('sealed'), path('out'), { key, onProgress }), 'TRUNCATED');
      expect(strays()).to.eql([]);
    });
  });

  it('leave no temporary file when the rename fails', async () => {
    const onProgress = () => fs.mkdirSync(path('out', 'folder'), { recursive: true });
    fs.rmSync(path('out'));
    const error = await failure(decryptFile(path('sealed'), path('out'), { key, onProgress }));
    expect(error.code).to.equal(isWindows ? 'EPERM' : 'EISDIR');
    expect(strays()).to.eql([]);
  });

  describe('the end of the process in mid-write', () => {
    for (const signal of SIGNALS) {
      it(`by ${signal} leaves nothing, and the process still dies of it`, async () => {
        needsUnix();
        expect(await attempt({ midway: `raise('${signal}')` })).to.include({ signal, stdout: '' });
        expectUntouched();
      });
    }

    for (const [cause, midway, status] of [
      ['process.exit()', 'process.exit(7)', 7],
      ['an uncaught exception', 'setImmediate(() => { throw new Error() })', 1],
    ]) {
      it(`by ${cause} leaves nothing`, async () => {
        expect(await attempt({ midway })).to.include({ status, stdout: '' });
        expectUntouched();
      });
    }

    it('by SIGKILL leaves only a .sealpack-*.tmp file: part of the plaintext, mode 0600', async () => {
      needsUnix();
      expect(await attempt({ midway: "raise('SIGKILL')" })).to.include({ signal: 'SIGKILL' });
      const [left] = strays();
      expect(left).to.match(/^\.sealpack-\w+\.tmp$/);
      expectUntouched([left]);
      const { mode, size } = fs.statSync(path(left));
      expect(mode & 0o777).to.equal(0o600);
      expect(size).to.be.within(1, bytes.length - 1);
      expectBytes(fs.readFileSync(path(left)), bytes.subarray(0, size));
    });

    it('by a signal goes on past a partial file that cannot be removed', async () => {
      needsUnix();
      // Its folder gives way to a link to itself, which stops root too.
      const setUp = `
        const fs = await import('node:fs');
        const { saveFile } = await import('sealpack');
        const folder = to + '2';
        fs.mkdirSync(folder);
        saveFile(new ReadableStream(), folder + '/file');
        while (fs.readdirSync(folder).length === 0) await new Promise(setImmediate);
        fs.rmSync(folder, { recursive: true });
        fs.symlinkSync(folder, folder);
        process.on('uncaughtException', console.log)`;
      const outcome = await attempt({ setUp, midway: "raise('SIGTERM')" });
      expect(outcome).to.include({ signal: 'SIGTERM', stdout: '' });
      expectUntouched(['out2']);
    });

    it('leaves the output that was already finished', async () => {
      needsUnix();
      const setUp = "await decryptFile(from, to + '2', { key })";
      expect(await attempt({ setUp, midway: "raise('SIGTERM')" })).to.include({
        signal: 'SIGTERM',
      });
      expectUntouched(['out2']);
    });
  });

  describe('a signal at the edge of an output', () => {
    needsUnix();
    /** Saves `count` files. `hook` wraps a function of node:fs or of node:fs/promises. */
    const saving = (count, { hook = '', after = '' }) =>
      script(`
        import fs from 'node:fs';
        import { syncBuiltinESMExports } from 'node:module';
        import { saveFile } from 'sealpack';
        const raise = () => process.kill(process.pid, 'SIGTERM');
        let isLast = false;
        const follow = (object, name, then) => {
          const real = object[name];
          object[name] = (...args) => {
            const result = real.apply(object, args);
            const raising = (value) => (isLast && then(value), value);
            return result.then ? result.then(raising) : raising(result);
          };
          syncBuiltinESMExports();
        };
        ${hook};
        for (let round = 1; round <= ${count}; round++) {
          isLast = round === ${count};
          await saveFile(new Blob(['new']).stream(), ${JSON.stringify(path('out'))});
        }
        ${after};`).done;

    for (const count of [1, 3]) {
      for (const [moment, parts] of Object.entries({
        'as the temporary file is made': { hook: "follow(fs, 'openSync', raise)" },
        'in the last step': {
          hook: "follow(fs.promises, 'open', (folder) => follow(folder, 'close', raise))",
        },
        'just after the call': { after: 'raise()' },
      })) {
        it(`ends the process, and leaves nothing: ${moment}, of output ${count}`, async () => {
          expect(await saving(count, parts)).to.include({ signal: 'SIGTERM' });
          expect(strays()).to.eql([]);
        });
      }
    }

    it('ends a process that is stuck in a loop once its outputs are over', async () => {
      const after = `
        while (process.listenerCount('SIGTERM') > 0) await new Promise((go) => setTimeout(go, 20));
        for (raise(); ; );`;
      expect(await saving(3, { after })).to.include({ signal: 'SIGTERM' });
    });
  });

  describe("an application's signal handler", () => {
    needsUnix();
    const midway = "raise('SIGINT')";

    for (const method of ['on', 'once', 'prependOnceListener']) {
      it(`set with ${method}() is called once, and can let the work finish`, async () => {
        const setUp = `process.${method}('SIGINT', () => console.log('heard'))`;
        expect(await attempt({ setUp, midway })).to.include({ status: 0, stdout: 'heard\ndone\n' });
        expectBytes(fs.readFileSync(path('out')), bytes);
      });
    }

    for (const [action, setUp, outcome] of [
      ['abort', "process.on('SIGINT', () => controller.abort())", { stdout: 'aborted\n' }],
      ['exit', "process.on('SIGINT', () => process.exit(9))", { status: 9 }],
      ['raise the signal again', "process.once('SIGINT', raise)", { signal: 'SIGINT' }],
      [
        'leave a second signal to end the process',
        "process.once('SIGINT', () => setImmediate(raise, 'SIGINT'))",
        { signal: 'SIGINT' },
      ],
      [
        'end the process only if it is the sole listener, as exit hooks do',
        `process.on('SIGINT', function hook() {
          if (process.listenerCount('SIGINT') > 1) return;
          process.off('SIGINT', hook);
          raise('SIGINT');
        })`,
        { signal: 'SIGINT' },
      ],
    ]) {
      it(`can ${action}, and nothing is left`, async () => {
        expect(await attempt({ setUp, midway })).to.include(outcome);
        expectUntouched();
      });
    }

    it('can be that of a second copy of sealpack', async () => {
      fs.writeFileSync(path('theirs'), '');
      const setUp = `
        const { removeOnExit } = await import('./dist/node/fs/remove-on-exit.js');
        removeOnExit(${JSON.stringify(path('theirs'))})`;
      expect(await attempt({ setUp, midway })).to.include({ signal: 'SIGINT' });
      expectUntouched();
    });

    // In a process of its own: the hook stays for a moment after a series, such as other specs make.
    it('has the process to itself again once the work is over', async () => {
      const events = [...SIGNALS, 'exit', 'removeListener'];
      const [plain, sealed, out, missing] = ['plain', 'sealed', 'out', 'none/out'].map((name) =>
        JSON.stringify(path(name)),
      );
      const { stdout, stderr } = await script(`
        import { decryptFile, encryptFile } from 'sealpack';
        const [key, to, events] = ${JSON.stringify([key, to, events])};
        const counts = () => events.map((event) => process.listenerCount(event)).join();
        const before = counts();
        let during;
        await decryptFile(${sealed}, ${out}, { key, onProgress: () => (during = counts()) });
        const afterOne = counts();
        const series = await Promise.allSettled([
          decryptFile(${sealed}, ${out}, { key }),
          decryptFile(${sealed}, ${missing}, { key }),
          encryptFile(${plain}, ${out}, { to, size: 1 }),
        ]);
        for (let tries = 0; tries < 500 && counts() !== before; tries++) {
          await new Promise((go) => setTimeout(go, 20));
        }
        const isBack = [during, afterOne, counts()].map((now) => now === before);
        console.log(...isBack, ...series.map(({ status }) => status));`).done;
      expect([stderr, stdout.toString()]).to.eql([
        '',
        'false true true fulfilled rejected rejected\n',
      ]);
    });
  });
});
