import fs from 'node:fs';
import promises from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { expect } from 'chai';
import { decrypt, decryptFile, encrypt, encryptFile } from 'sealpack';
import { expectBytes, failure, useFolder } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { onlyWhereAllowed } from '../support/privileges.ts';
import { needsUnix } from '../support/unix.js';

const TEXT = 'Meet me at noon.';
const sealed = await encrypt(TEXT, { to });
const systemError = (code) => Object.assign(new Error(code), { code });

describe('file output on other systems', () => {
  const path = useFolder();
  const text = () => fs.readFileSync(path('out'), 'utf8');
  const unseal = () => decryptFile(path('sealed'), path('out'), { key });
  const seal = () => encryptFile(path('sealed'), path('out'), { to });

  const undo = [];
  function replace(object, name, value) {
    const original = Object.getOwnPropertyDescriptor(object, name);
    Object.defineProperty(object, name, { value });
    syncBuiltinESMExports();
    undo.push(() => Object.defineProperty(object, name, original));
  }

  beforeEach(() => {
    fs.writeFileSync(path('sealed'), sealed);
    fs.writeFileSync(path('out'), 'old');
  });

  afterEach(() => {
    while (undo.length > 0) undo.pop()();
    syncBuiltinESMExports();
  });

  for (const code of ['EINVAL', 'ENOTSUP']) {
    it(`is kept where a sync answers ${code}`, async () => {
      replace(fs, 'fsync', (_, done) => done(systemError(code)));
      await unseal();
      expect(text()).to.equal(TEXT);
    });
  }

  describe('where the rename is refused', () => {
    function refuseRenames(platform, code, times) {
      const { rename } = promises;
      replace(process, 'platform', platform);
      replace(promises, 'rename', (...names) =>
        times-- > 0 ? Promise.reject(systemError(code)) : rename(...names),
      );
    }

    it('waits on Windows for another program to let go of the file', async () => {
      refuseRenames('win32', 'EPERM', 3);
      await unseal();
      expect(text()).to.equal(TEXT);
    });

    for (const [title, ...refusal] of [
      ['gives up on Windows when the file stays in use', 'win32', 'EBUSY', Infinity],
      ['does not try again on Windows after another error', 'win32', 'EIO', 1],
      ['does not try again elsewhere', 'linux', 'EPERM', 1],
    ]) {
      it(title, async () => {
        refuseRenames(...refusal);
        expect(await failure(unseal())).to.include({ code: refusal[1], message: refusal[1] });
        expect([fs.readdirSync(path()), text()]).to.eql([['out', 'sealed'], 'old']);
      });
    }

    it('blames a target that is a mount point, and keeps the cause', async () => {
      refuseRenames('linux', 'EBUSY', 1);
      const error = await failure(unseal());
      expect(error).to.include({ code: 'EBUSY', path: path('out') });
      expect(error.message).to.include(`${path('out')} is a mount point`);
      expect(error.cause.code).to.equal('EBUSY');
    });
  });

  describe("over another user's file", () => {
    onlyWhereAllowed('f=$(mktemp); chown 1234:5678 "$f"; status=$?; rm -f "$f"; exit $status');
    beforeEach(() => fs.chownSync(path('out'), 1234, 5678));

    function owner() {
      const { uid, gid } = fs.statSync(path('out'));
      return `${uid}:${gid}`;
    }

    it('keeps its owner and group, for plaintext and for a package', async () => {
      await unseal();
      expect([owner(), text()]).to.eql(['1234:5678', TEXT]);
      await seal();
      expect(owner()).to.equal('1234:5678');
    });

    it('keeps the group where the owner cannot be kept', async () => {
      const { fchown } = fs;
      replace(fs, 'fchown', (fd, uid, gid, done) =>
        uid === -1 ? fchown(fd, uid, gid, done) : done(systemError('EPERM')),
      );
      await seal();
      expect(owner()).to.equal(`${process.getuid()}:5678`);
    });

    it('does not hand plaintext to whoever made that file in a folder like /tmp', async () => {
      fs.chmodSync(path(), 0o1777);
      await unseal();
      expect(fs.statSync(path('out')).uid).to.equal(process.getuid());
    });
  });

  describe('from /sys', () => {
    const source = '/sys/devices/system/cpu/online';
    onlyWhereAllowed(`cat ${source}`);

    it('holds all of a file that claims to be longer than it is', async () => {
      await encryptFile(source, path('out'), { to });
      const { data } = await decrypt(fs.readFileSync(path('out')), { key });
      expectBytes(data, fs.readFileSync(source));
    });
  });

  it('still declares the size of a file that is all hole', async () => {
    fs.truncateSync(path('sealed'), 0);
    fs.truncateSync(path('sealed'), 100_000);
    expect((await seal()).size).to.equal(100_000);
  });

  it('is added to the file behind a link to an open descriptor', async () => {
    needsUnix();
    const handle = await promises.open(path('out'), 'a');
    fs.symlinkSync(`/dev/fd/${handle.fd}`, path('link'));
    await decryptFile(path('sealed'), path('link'), { key }).finally(() => handle.close());
    expect(text()).to.equal(`old${TEXT}`);
  });
});
