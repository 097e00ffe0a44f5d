import fs from 'node:fs';
import { availableParallelism } from 'node:os';
import { expect } from 'chai';
import { decrypt, decryptFile, DecryptStream, encrypt, encryptFile } from 'sealpack';
import { script, shell } from '../support/cli.ts';
import {
  expectBytes,
  failure,
  flip,
  MiB,
  plaintext,
  refuses,
  run,
  until,
  useFolder,
} from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { useWorkers } from '../support/workers.ts';

const KINDS = {
  unsigned: [{ to }, { key }],
  signed: [
    { to, signWith },
    { key, signedBy },
  ],
};

describe('a large file', function () {
  this.timeout(120_000);
  const path = useFolder();
  const read = (name) => fs.readFileSync(path(name));
  const { seen, onProgress } = useWorkers();
  let bytes;

  before(() => (bytes = plaintext(72 * MiB + 12345)));
  after(() => (bytes = undefined));

  beforeEach(() => fs.writeFileSync(path('plain'), bytes));

  for (const [kind, [sealing, opening]] of Object.entries(KINDS)) {
    it(`round-trips on and around the end of a run, ${kind}, without workers`, async () => {
      for (const size of [8 * MiB, 12 * MiB - 1, 12 * MiB + 1]) {
        fs.writeFileSync(path('plain'), bytes.subarray(0, size));
        const { packageSize } = await encryptFile(path('plain'), path('sealed'), sealing);
        expect(read('sealed')).to.have.length(packageSize);
        expectBytes((await decrypt(read('sealed'), opening)).data, bytes.subarray(0, size));
        await decryptFile(path('sealed'), path('out'), opening);
        expectBytes(read('out'), bytes.subarray(0, size));
      }
      expect(seen.workers).to.eql([]);
    });
  }

  describe('on several cores', () => {
    before(function () {
      needs(this, 'a second core', availableParallelism() > 1);
    });

    for (const [kind, [sealing, opening]] of Object.entries(KINDS)) {
      it(`is sealed by workers, ${kind}, into what a stream opens`, async () => {
        await encryptFile(path('plain'), path('sealed'), { ...sealing, onProgress });
        expect(seen.answers).to.be.above(0);
        expectBytes((await run(new DecryptStream(opening), read('sealed'))).data, bytes);
      });

      it(`is opened by workers, ${kind}, with progress in order`, async () => {
        fs.writeFileSync(path('sealed'), await encrypt(bytes, sealing));
        const steps = [];
        const record = (progress) => steps.push(progress) && onProgress();
        await decryptFile(path('sealed'), path('out'), { ...opening, onProgress: record });
        expect(seen.answers).to.be.above(0);
        expectBytes(read('out'), bytes);
        expect(steps).to.eql(steps.toSorted((a, b) => a.bytes - b.bytes));
        expect(steps.at(-1)).to.eql({ bytes: bytes.length, total: bytes.length });
      });

      it(`fails as a stream does when it is damaged, ${kind}, after the same bytes`, async () => {
        const sealed = await encrypt(bytes, sealing);
        const everywhere = [60, 63, 66, 69].reduce((copy, at) => flip(copy, at * MiB), sealed);
        const [cut, longer] = [sealed.subarray(0, -1), Buffer.concat([sealed, Buffer.of(0)])];
        for (const damaged of [everywhere, flip(sealed, -1), cut, longer]) {
          fs.writeFileSync(path('sealed'), damaged);
          const stream = await run(new DecryptStream(opening), damaged);
          const output = fs.openSync(path('released'), 'w');
          const error = await failure(
            decryptFile(path('sealed'), `/dev/fd/${output}`, { ...opening, onProgress }),
          );
          fs.closeSync(output);
          expect({ ...error, message: error.message }).to.eql({
            ...stream.error,
            message: stream.error.message,
          });
          expectBytes(read('released'), stream.data);
        }
        expect(seen.answers).to.be.above(0);
      });

      it(`passes through the command's pipes, ${kind}, whole or up to its damage`, async () => {
        const keys = { to, key, signWith, signedBy };
        for (const [name, text] of Object.entries(keys)) fs.writeFileSync(path(name), text);
        const sh = (line) => shell(`set -o pipefail; ${line}`, { cwd: path() });
        const sealer = `sealpack encrypt --to to ${sealing.signWith ? '--sign-with signWith' : ''}`;
        const opener = 'sealpack decrypt --key key';
        const thrice = 'cat plain plain plain';
        const whole = await sh(
          `${thrice} | ${sealer} | tee sealed | ${opener} | cmp - <(${thrice})`,
        );
        expect(whole).to.include({ status: 0, stderr: '' });

        fs.writeFileSync(path('sealed'), flip(read('sealed'), 200 * MiB));
        const stream = await run(new DecryptStream(opening), read('sealed'));
        const { status, stderr } = await sh(`${opener} < <(cat sealed 2> /dev/null) > out`);
        expect([status, stderr]).to.eql([
          1,
          `sealpack: ${stream.error.message} [${stream.error.code}]\n`,
        ]);
        expectBytes(read('out'), stream.data);
      });

      it(`is finished, ${kind}, when its workers die with runs in hand`, async () => {
        let kills = 0;
        seen.beforeJob = (worker) => seen.answers > 0 && ++kills && worker.terminate();
        await encryptFile(path('plain'), path('sealed'), { ...sealing, onProgress });
        expect(kills).to.be.above(0);
        expectBytes((await decrypt(read('sealed'), opening)).data, bytes);
      });
    }

    it('shares at most three workers with others', async () => {
      const names = ['a', 'b', 'c', 'd', 'e'];
      let most = 0;
      const count = () =>
        (most = Math.max(most, seen.workers.filter(({ threadId }) => threadId > 0).length));
      await Promise.all(
        names.map((name) => encryptFile(path('plain'), path(name), { to, onProgress: count })),
      );
      expect(most).to.be.within(1, 3);
      for (const name of names) expectBytes((await decrypt(read(name), { key })).data, bytes);
    });

    it("uses an earlier file's memory again, also after a failure", async () => {
      const Original = SharedArrayBuffer;
      const made = [];
      globalThis.SharedArrayBuffer = new Proxy(Original, {
        construct: (_, [length]) => made[made.push(new Original(length)) - 1],
      });
      try {
        fs.writeFileSync(path('sealed'), flip(await encrypt(bytes, { to }), 9 * MiB));
        for (let round = 0; round < 3; round++) {
          await refuses(decryptFile(path('sealed'), path('out'), { key }), 'BODY_TAMPERED');
          await encryptFile(path('plain'), path('out'), { to });
          expectBytes((await decrypt(read('out'), { key })).data, bytes);
        }
      } finally {
        globalThis.SharedArrayBuffer = Original;
      }
      // Over 500 runs went through it.
      expect(made).to.have.length.at.most(16);
    });

    it('can be aborted, which leaves no file and no worker', async () => {
      const controller = new AbortController();
      const reason = new Error('Enough.');
      const options = { to, signal: controller.signal, onProgress: () => controller.abort(reason) };
      const error = await failure(encryptFile(path('plain'), path('sealed'), options));
      expect(error.cause ?? error).to.equal(reason);
      expect(fs.readdirSync(path())).to.eql(['plain']);
      await until(() => seen.workers.length > 0);
      await until(() => seen.workers.every(({ threadId }) => threadId === -1));
    });

    it('is sealed where Node forbids workers', async () => {
      const flags = [
        process.allowedNodeEnvironmentFlags.has('--permission')
          ? '--permission'
          : '--experimental-permission',
        '--allow-fs-read=*',
        '--allow-fs-write=*',
      ];
      const text = `
        import { encryptFile } from 'sealpack';
        await encryptFile(...${JSON.stringify([path('plain'), path('sealed'), { to }])});`;
      const { status, stderr } = await script(text, { flags, env: { NODE_V8_COVERAGE: '' } }).done;
      expect(status, stderr).to.equal(0);
      expectBytes((await decrypt(read('sealed'), { key })).data, bytes);
    });
  });

  for (const [change, size] of Object.entries({ grows: 80 * MiB, shrinks: 70 * MiB })) {
    it(`that ${change} while it is read is an error, and leaves nothing`, async () => {
      const resize = (name) => () => fs.truncateSync(path(name), size);
      fs.writeFileSync(path('sealed'), await encrypt(bytes, { to }));
      const sealing = encryptFile(path('plain'), path('out'), { to, onProgress: resize('plain') });
      await refuses(sealing, 'SIZE_MISMATCH');
      const opening = decryptFile(path('sealed'), path('out'), {
        key,
        onProgress: resize('sealed'),
      });
      await refuses(opening, change === 'grows' ? 'SIZE_MISMATCH' : 'TRUNCATED');
      expect(fs.readdirSync(path())).to.eql(['plain', 'sealed']);
    });
  }
});
