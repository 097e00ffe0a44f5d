import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { open, readFile, writeFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { decrypt, decryptFile, encrypt, encryptFile } from 'sealpack';
import { openIn } from '../support/descriptors.ts';
import {
  expectBytes,
  failure,
  flip,
  MiB,
  never,
  plaintext,
  refuses,
  useFolder,
} from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { withFileSystem } from '../zip/support.ts';
import { needs } from '../support/needs.ts';
import { isWindows, needsLinks, needsUnix } from '../support/unix.js';

const bytes = plaintext(2 * MiB + 5);
const sealed = await encrypt(bytes, { to, privateMetadata: { licence: 7 } });

describe('file output', () => {
  const path = useFolder();
  const added = () => fs.readdirSync(path()).filter((name) => !['plain', 'sealed'].includes(name));
  const text = (name) => fs.readFileSync(path(name), 'utf8');
  const mode = (name) => fs.statSync(path(name)).mode & 0o777;
  const unseal = (target, options) => decryptFile(path('sealed'), target, { key, ...options });
  const opened = async (name) => (await decrypt(fs.readFileSync(path(name)), { key })).data;

  beforeEach(() => {
    fs.writeFileSync(path('plain'), bytes);
    fs.writeFileSync(path('sealed'), sealed);
  });

  it('is a package that declares its size, and resolves to its header', async () => {
    const header = await encryptFile(path('plain'), path('out'), { to, flag: 'THEME' });
    expect(header).to.include({ flag: 'THEME', size: bytes.length });
    expect(fs.statSync(path('out')).size).to.equal(header.packageSize);
    expectBytes(await opened('out'), bytes);
  });

  it('takes file: URLs, and resolves to the private metadata', async () => {
    const [from, target] = ['sealed', 'out'].map((name) => pathToFileURL(path(name)));
    expect((await decryptFile(from, target, { key })).privateMetadata).to.eql({ licence: 7 });
    expectBytes(fs.readFileSync(target), bytes);
  });

  it('is an empty file for an empty plaintext', async () => {
    fs.writeFileSync(path('plain'), '');
    fs.writeFileSync(path('out'), 'old');
    expect((await encryptFile(path('plain'), path('sealed'), { to })).size).to.equal(0);
    await unseal(path('out'));
    expect(text('out')).to.equal('');
  });

  it('grows in a private file beside the target, which it replaces only when whole', async () => {
    fs.writeFileSync(path('out'), 'old');
    const seen = new Set();
    await unseal(path('out'), {
      onProgress() {
        const temporary = added().find((name) => /^\.sealpack-\w+\.tmp$/.test(name));
        seen.add(`${text('out')} ${mode(temporary).toString(8)}`);
      },
    });
    expect([...seen]).to.eql([isWindows ? 'old 666' : 'old 600']);
    expect(added()).to.eql(['out']);
    expectBytes(fs.readFileSync(path('out')), bytes);
  });

  for (const method of ['sync', 'datasync']) {
    it(`does not replace the target if the disk fails a ${method}`, async () => {
      fs.truncateSync(path('plain'), 65 * MiB);
      fs.writeFileSync(path('out'), 'old');
      const fault = Object.assign(new Error('i/o error'), { code: 'EIO' });
      await withFileSystem({ [`f${method}`]: () => (_, done) => done(fault) }, async () => {
        expect(await failure(encryptFile(path('plain'), path('out'), { to }))).to.equal(fault);
      });
      expect([added(), text('out')]).to.eql([['out'], 'old']);
    });
  }

  it('is whole at a size where it is synced along the way', async () => {
    fs.truncateSync(path('plain'), 65 * MiB);
    await encryptFile(path('plain'), path('out'), { to });
    expectBytes(await opened('out'), fs.readFileSync(path('plain')));
  });

  it('can have the longest name that the system allows', async () => {
    await unseal(path('n'.repeat(255)));
    expect(added()).to.eql(['n'.repeat(255)]);
  });

  for (const [code, broken] of Object.entries({
    NOT_A_PACKAGE: bytes,
    BODY_TAMPERED: flip(sealed, -1),
    TRUNCATED: sealed.subarray(0, MiB),
    SIZE_MISMATCH: Buffer.concat([sealed, Buffer.of(0)]),
  })) {
    it(`leaves no file, and an existing target untouched, after ${code}`, async () => {
      fs.writeFileSync(path('sealed'), broken);
      fs.writeFileSync(path('old'), 'old');
      await refuses(unseal(path('new')), code);
      await refuses(unseal(path('old')), code);
      expect(added()).to.eql(['old']);
      expect(text('old')).to.equal('old');
    });
  }

  it('reports progress up to the size of the plaintext, in both directions', async () => {
    const [sealing, opening] = [[], []];
    await encryptFile(path('plain'), path('a'), { to, onProgress: (step) => sealing.push(step) });
    await unseal(path('b'), { onProgress: (step) => opening.push(step) });
    for (const steps of [sealing, opening]) {
      expect(steps.length).to.be.above(2);
      expect(steps).to.eql(steps.toSorted((a, b) => a.bytes - b.bytes));
      expect(steps.at(-1)).to.eql({ bytes: bytes.length, total: bytes.length });
    }
  });

  it('is discarded when onProgress throws', async () => {
    const error = new Error('enough');
    const onProgress = () => {
      throw error;
    };
    expect(await failure(unseal(path('out'), { onProgress }))).to.equal(error);
    expect(added()).to.eql([]);
  });

  it('refuses wrong arguments with a TypeError', async () => {
    for (const [attempt, message] of [
      [() => encryptFile(3, path('out'), { to }), /"source" must be a path/],
      [() => unseal(''), /"destination" must be a path/],
      [() => unseal(path('out'), { onProgress: true }), /"onProgress" must be a function/],
    ]) {
      expect(await failure(attempt()))
        .to.be.instanceOf(TypeError)
        .and.match(message);
    }
  });

  it("names the caller's own path in an error of the system", async () => {
    for (const [from, target, code, culprit] of [
      [path('none'), path('out'), 'ENOENT', path('none')],
      [path(), path('out'), 'EISDIR', path()],
      [path('plain'), path(), 'EISDIR', path()],
      [path('plain'), path('new/'), 'EISDIR', path('new/')],
      [path('plain'), path('none/out'), 'ENOENT', path('none/out')],
      // Windows drops "none/.." unseen.
      ...(isWindows
        ? []
        : [[path('plain'), `${path()}/none/../plain`, 'ENOENT', `${path()}/none/../plain`]]),
      [path('plain'), path('plain/out'), isWindows ? 'ENOENT' : 'ENOTDIR', path('plain/out')],
    ]) {
      const error = await failure(encryptFile(from, target, { to }));
      expect(error).to.include({ code, path: culprit });
      expect(error.message).to.include(`'${culprit}'`);
    }
    expect(added()).to.eql([]);
  });

  describe('modes', () => {
    needsUnix();
    let umask;
    beforeEach(() => (umask = process.umask(0o027)));
    afterEach(() => process.umask(umask));

    it('are 0600 for plaintext, even over a file that anyone could read', async () => {
      fs.writeFileSync(path('old'), 'old');
      fs.chmodSync(path('old'), 0o666);
      for (const name of ['old', 'new']) await unseal(path(name));
      expect([mode('old'), mode('new')]).to.eql([0o600, 0o600]);
    });

    it('follow the umask for a new package, and are kept for one that is replaced', async () => {
      fs.chmodSync(path('sealed'), 0o664);
      for (const name of ['sealed', 'new']) await encryptFile(path('plain'), path(name), { to });
      expect([mode('sealed'), mode('new')]).to.eql([0o664, 0o640]);
    });
  });

  describe('onto the input', () => {
    for (const [kind, link] of Object.entries({ hard: fs.linkSync, symbolic: fs.symlinkSync })) {
      it(`is refused through a ${kind} link, on either side`, async () => {
        if (kind === 'symbolic') needsUnix();
        link(path('sealed'), path('link'));
        await refuses(unseal(path('link')), 'SAME_FILE');
        await refuses(encryptFile(path('link'), path('sealed'), { to }), 'SAME_FILE');
        expectBytes(fs.readFileSync(path('sealed')), sealed);
      });
    }

    it('is refused by its own name, and through a linked folder', async () => {
      needsLinks();
      fs.symlinkSync('.', path('here'), 'junction');
      await refuses(unseal(path('sealed')), 'SAME_FILE');
      await refuses(unseal(path('here/sealed')), 'SAME_FILE');
    });
  });

  describe('through a symbolic link', () => {
    needsUnix();
    it('goes where a chain of links points, even to nothing, and keeps the links', async () => {
      fs.mkdirSync(path('folder'));
      fs.symlinkSync(path('folder/second'), path('first'));
      fs.symlinkSync('../out', path('folder/second'));
      await unseal(path('first'));
      expectBytes(fs.readFileSync(path('out')), bytes);
      await encryptFile(path('plain'), path('first'), { to });
      expectBytes(await opened('out'), bytes);
      expect(fs.readlinkSync(path('first'))).to.equal(path('folder/second'));
      expect(fs.readlinkSync(path('folder/second'))).to.equal('../out');
    });

    for (const name of ['deep/../plain', 'link']) {
      it(`reads ".." after a linked folder as the system does, in "${name}"`, async () => {
        fs.mkdirSync(path('a/b'), { recursive: true });
        fs.symlinkSync('a/b', path('deep'));
        fs.symlinkSync('deep/../plain', path('link'));
        await encryptFile(path('plain'), `${path()}/${name}`, { to });
        expectBytes(fs.readFileSync(path('plain')), bytes);
        expectBytes(await opened('a/plain'), bytes);
      });
    }

    it('refuses a loop', async () => {
      fs.symlinkSync('loop', path('loop'));
      expect(await failure(unseal(path('loop')))).to.include({ code: 'ELOOP' });
    });
  });

  describe('with a FIFO', () => {
    needsUnix();
    beforeEach(() => execFileSync('mkfifo', [path('fifo')]));

    it('is written directly, and the FIFO stays', async () => {
      const [received] = await Promise.all([readFile(path('fifo')), unseal(path('fifo'))]);
      expectBytes(received, bytes);
      expect(fs.statSync(path('fifo')).isFIFO()).to.equal(true);
      expect(added()).to.eql(['fifo']);
    });

    it('has had only a verified prefix after a failure', async () => {
      fs.writeFileSync(path('sealed'), flip(sealed, MiB));
      const received = readFile(path('fifo'));
      await refuses(unseal(path('fifo')), 'BODY_TAMPERED');
      const { length } = await received;
      expect(length).to.be.within(1, MiB);
      expectBytes(await received, bytes.subarray(0, length));
    });

    it('declares no size for what is read from it', async () => {
      const sealing = encryptFile(path('fifo'), path('out'), { to });
      await writeFile(path('fifo'), bytes);
      expect((await sealing).size).to.equal(undefined);
      expectBytes(await opened('out'), bytes);
    });

    it('can be aborted while nobody writes to it', async () => {
      const controller = new AbortController();
      const sealing = encryptFile(path('fifo'), path('out'), { to, signal: controller.signal });
      controller.abort();
      expect(await failure(sealing)).to.equal(controller.signal.reason);
      await (await open(path('fifo'), 'w')).close();
      expect(added()).to.eql(['fifo']);
    });

    it('can be aborted while nobody reads from it', async () => {
      const controller = new AbortController();
      const validate = () => void setImmediate(() => controller.abort());
      const error = await failure(unseal(path('fifo'), { validate, signal: controller.signal }));
      expect(error).to.equal(controller.signal.reason);
      expect(await readFile(path('fifo'))).to.have.length(0);
    });
  });

  describe('with devices and /proc', () => {
    needsUnix();
    before(function () {
      needs(this, '/proc', fs.existsSync('/proc/self/fd'));
    });

    it('can come from and go to the same device, which stays a device', async () => {
      expect((await encryptFile('/dev/null', '/dev/null', { to })).size).to.equal(undefined);
      expect(fs.statSync('/dev/null').isCharacterDevice()).to.equal(true);
    });

    it('is added to the file behind an open descriptor', async () => {
      fs.writeFileSync(path('log'), 'old');
      const handle = await open(path('log'), 'a');
      await unseal(`/dev/fd/${handle.fd}`).finally(() => handle.close());
      expectBytes(fs.readFileSync(path('log')), Buffer.concat([Buffer.from('old'), bytes]));
    });

    it('holds all of a file that claims to be empty', async () => {
      await encryptFile('/proc/self/cmdline', path('out'), { to });
      expectBytes(await opened('out'), fs.readFileSync('/proc/self/cmdline'));
    });

    it('names the target when its folder takes no new file', async () => {
      const error = await failure(unseal('/proc/out'));
      expect(error.path).to.equal('/proc/out');
      expect(error.message).to.match(/open '\/proc\/out'$/);
    });

    it('leaves no descriptor open, after success or failure', async function () {
      await unseal(path('out'));
      await failure(unseal(path('none/out')));
      await failure(encryptFile(path(), path('out'), { to }));
      await failure(encryptFile(path('plain'), path('out'), { to, size: MiB }));
      expect(openIn(this, path())).to.eql([]);
    });
  });

  describe('on abort', () => {
    for (const [moment, arrange] of Object.entries({
      'before the start': (abort) => abort(),
      'while validate is pending': (abort) => ({ validate: () => (abort(), never()) }),
      'in mid-write': (abort) => ({ onProgress: abort }),
      'at the last byte': (abort) => ({
        onProgress: (step) => step.bytes === step.total && abort(),
      }),
    })) {
      it(`${moment} rejects with the reason, and leaves the target untouched`, async () => {
        fs.writeFileSync(path('out'), 'old');
        const controller = new AbortController();
        const options = { signal: controller.signal, ...arrange(() => controller.abort()) };
        expect(await failure(unseal(path('out'), options))).to.equal(controller.signal.reason);
        expect(added()).to.eql(['out']);
        expect(text('out')).to.equal('old');
      });
    }
  });
});
