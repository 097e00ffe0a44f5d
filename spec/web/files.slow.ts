import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { encrypt, generateKeyPair } from 'sealpack';
import type * as Web from 'sealpack/web';
import { bundleWeb, inEachBrowser } from '../support/browsers.ts';
import { flip, MiB, sha256, until } from '../support/helpers.ts';
import { useDownloads } from './downloads.ts';

// Globals of the page, for the functions that run there.
declare const sealpack: typeof Web;
declare const sealing: Web.EncryptOptions;
declare const opening: Web.DecryptOptions;
declare const target: FileSystemFileHandle;
declare const helpers: ReturnType<typeof pageHelpers>;

const PLAIN = randomBytes(2 * MiB + 5);
const OLD = 'what the file held';

/** Runs in the page. */
function pageHelpers() {
  return {
    /** A file of the origin's private file system, with this content. */
    async save(name: string, content: Blob | string) {
      const folder = await navigator.storage.getDirectory();
      const handle = await folder.getFileHandle(name, { create: true });
      const writable = await handle.createWritable();
      await writable.write(content);
      await writable.close();
      return handle;
    },
    load: async (name: string) => (await fetch(name)).blob(),
    outcome: (work: Promise<unknown>) =>
      work.then(
        () => 'success',
        ({ code, name, message }) => `${typeof code === 'string' ? code : name}: ${message}`,
      ),
  };
}

describe('sealpack/web with files', () => {
  const home = useDownloads();
  const elsewhere = useDownloads();
  let script: string;

  before(async () => {
    const { publicKey: to, privateKey: key } = await generateKeyPair('x25519');
    const { publicKey: signedBy, privateKey: signWith } = await generateKeyPair('ed25519');
    const sealed = await encrypt(PLAIN, { to, signWith });
    for (const { files } of [home, elsewhere]) {
      files.set('plain', PLAIN).set('sealed', sealed).set('damaged', flip(sealed, -1));
    }
    script = `${await bundleWeb()};
      globalThis.helpers = (${pageHelpers})();
      globalThis.sealing = ${JSON.stringify({ to, signWith })};
      globalThis.opening = ${JSON.stringify({ key, signedBy })};`;
  });

  inEachBrowser((newPage, browser) => {
    let page: Page;

    beforeEach(async () => {
      page = await newPage();
      await page.goto(home.origin);
      await page.addScriptTag({ content: script });
      await page.evaluate(async (old) => {
        Object.assign(globalThis, { target: await helpers.save('target', old) });
      }, OLD);
    });

    async function expectTarget(content: Uint8Array | string) {
      const hash = await page.evaluate(async () => {
        const bytes = await (await target.getFile()).arrayBuffer();
        return [...new Uint8Array(await crypto.subtle.digest('SHA-256', bytes))];
      });
      expect(Buffer.from(hash).toString('hex')).to.equal(sha256(content));
    }

    const openInPlace = () =>
      page.evaluate(async () => sealpack.decryptFile(await target.getFile(), target, opening));

    /** Seals or opens a download into the target, and says how that ended. */
    const fromResponse = (call: 'encryptFile' | 'decryptFile', url: string, init = {}) =>
      page.evaluate(
        async ({ call, url, init }) => {
          const options = call === 'encryptFile' ? sealing : opening;
          return helpers.outcome(sealpack[call](await fetch(url, init), target, options));
        },
        { call, url, init },
      );

    for (const size of [0, PLAIN.length]) {
      it(`seals a file of ${size} bytes onto itself, and opens it onto itself`, async () => {
        const header = await page.evaluate(async (size) => {
          await helpers.save('target', (await helpers.load('plain')).slice(0, size));
          return sealpack.encryptFile(await target.getFile(), target, sealing);
        }, size);
        expect(header.size).to.equal(size);
        expect((await openInPlace()).id).to.equal(header.id);
        await expectTarget(PLAIN.subarray(0, size));
      });
    }

    it('keeps a damaged package that it was to open onto itself, and can write to it later', async () => {
      const outcome = await page.evaluate(async () => {
        await helpers.save('target', await helpers.load('damaged'));
        return helpers.outcome(sealpack.decryptFile(await target.getFile(), target, opening));
      });
      expect(outcome).to.match(/^ERR_SEALPACK_BODY_TAMPERED/);
      await expectTarget(home.files.get('damaged')!);
      expect(await fromResponse('decryptFile', 'sealed')).to.equal('success');
      await expectTarget(PLAIN);
    });

    it('fails on a file that has become shorter since it was chosen', async () => {
      const outcome = await page.evaluate(async () => {
        const plain = await helpers.load('plain');
        const file = await (await helpers.save('source', plain)).getFile();
        if (file.size !== plain.size) return 'The file was not saved.';
        await helpers.save('source', 'short');
        return helpers.outcome(sealpack.encryptFile(file, target, sealing));
      });
      expect(outcome).to.match(/^ERR_SEALPACK_(TRUNCATED|SIZE_MISMATCH): .*chang/);
      await expectTarget(OLD);
    });

    // Only Chromium lets a driver set a quota.
    if (browser === 'Chromium') {
      it('fails when the origin runs out of room', async () => {
        const session = await page.context().newCDPSession(page);
        const quota = { origin: home.origin, quotaSize: MiB };
        await session.send('Storage.overrideQuotaForOrigin', quota);
        expect(await fromResponse('decryptFile', 'sealed')).to.match(/^QuotaExceededError/);
        await expectTarget(OLD);
      });
    }

    for (const [place, server] of [
      ['its own origin', home],
      ['another origin', elsewhere],
    ] as const) {
      describe(`given a response from ${place}`, () => {
        const url = (name: string) => `${server.origin}/${name}`;

        it('takes all of a body, with or without a length or an encoding', async () => {
          for (const query of ['', 'chunked', 'chunked&encoding=gzip']) {
            expect(await fromResponse('encryptFile', url(`plain?${query}`))).to.equal('success');
            const { size } = await openInPlace();
            expect(size).to.equal(server === home && query === '' ? PLAIN.length : undefined);
            await expectTarget(PLAIN);
            expect(await fromResponse('decryptFile', url(`sealed?${query}`))).to.equal('success');
            await expectTarget(PLAIN);
          }
        });

        it('seals a compressed body that has a length, in Firefox only with its size', async () => {
          const [plain, sealed] = ['plain', 'sealed'].map((name) => url(`${name}?encoding=gzip`));
          if (browser === 'Firefox') {
            expect(await fromResponse('encryptFile', plain)).to.match(/Pass the true "size"/);
            await page.evaluate((size) => Object.assign(sealing, { size }), PLAIN.length);
          }
          expect(await fromResponse('encryptFile', plain)).to.equal('success');
          await openInPlace();
          await expectTarget(PLAIN);
          expect(await fromResponse('decryptFile', sealed)).to.equal('success');
          await expectTarget(PLAIN);
        });

        for (const query of ['', 'chunked', 'encoding=gzip', 'chunked&encoding=gzip']) {
          it(`fails on a body that is cut${query && `, with ${query}`}`, async () => {
            const cut = /^ERR_SEALPACK_(TRUNCATED|SIZE_MISMATCH)/;
            expect(await fromResponse('encryptFile', url(`plain?cut&${query}`))).to.match(cut);
            expect(await fromResponse('decryptFile', url(`sealed?cut&${query}`))).to.match(cut);
            await expectTarget(OLD);
          });
        }

        it('refuses an error page, a part of a file, and the answer to HEAD', async () => {
          expect(await fromResponse('encryptFile', url('plain?status=404'))).to.match(/status 404/);
          expect(await fromResponse('encryptFile', url('plain?status=206'))).to.match(/part of/);
          const head = await fromResponse('encryptFile', url('plain'), { method: 'HEAD' });
          expect(head).to.match(/no body|SIZE_MISMATCH/);
          await expectTarget(OLD);
        });
      });
    }

    it('says that a "no-cors" response cannot be read', async () => {
      const url = `${elsewhere.origin}/sealed`;
      expect(await fromResponse('decryptFile', url, { mode: 'no-cors' })).to.match(/with CORS/);
    });

    it('is cancelled while a download stalls', async () => {
      const outcome = await page.evaluate(async () => {
        const stop = new AbortController();
        const onProgress = () => setTimeout(() => stop.abort(), 300);
        const options = { ...opening, onProgress, signal: stop.signal };
        const response = await fetch('sealed?stalled');
        return helpers.outcome(sealpack.decryptFile(response, target, options));
      });
      expect(outcome).to.match(/^AbortError/);
      await expectTarget(OLD);
      // Firefox keeps the connection until the signal that fetch was given is aborted.
      if (browser === 'Chromium') await until(() => home.dropped === 1);
    });

    it('lets a timer cancel a stream whose source never waits and never ends', async () => {
      const outcome = await page.evaluate(() => {
        const stop = new AbortController();
        const onProgress = () => setTimeout(() => stop.abort(), 50);
        const bytes = new Uint8Array(2 ** 16);
        const piping = new ReadableStream({ pull: (source) => source.enqueue(bytes) })
          .pipeThrough(new sealpack.EncryptStream({ ...sealing, onProgress, signal: stop.signal }))
          .pipeTo(new WritableStream());
        return helpers.outcome(piping);
      });
      expect(outcome).to.match(/^AbortError/);
    });

    it('lets timers run while it derives a key from a passphrase', async () => {
      const ticks = await page.evaluate(async () => {
        let ticks = 0;
        setInterval(() => ticks++, 1);
        await sealpack.encrypt('text', { passphrase: crypto.randomUUID() });
        return ticks;
      });
      expect(ticks).to.be.above(10);
    });

    describe('where timers do not fire, as in a background tab', () => {
      beforeEach(() => page.evaluate('void (globalThis.setTimeout = () => 0)'));

      it('finishes files, streams and passphrases, and reports progress', async () => {
        const progress = await page.evaluate(async () => {
          const seen: number[] = [];
          const passphrase = crypto.randomUUID();
          const sealed = (await helpers.load('plain'))
            .stream()
            .pipeThrough(new sealpack.EncryptStream({ passphrase }));
          const onProgress = ({ bytes }: Web.Progress) => seen.push(bytes);
          await sealpack.decryptFile(sealed, target, {
            passphrase,
            signedBy: 'anyone',
            onProgress,
          });
          return seen;
        });
        expect(progress.length).to.be.above(3);
        expect(progress.at(-1)).to.equal(PLAIN.length);
        await expectTarget(PLAIN);
      });

      it('is cancelled by a message', async () => {
        const outcome = await page.evaluate(() => {
          const stop = new AbortController();
          addEventListener('message', () => stop.abort());
          const options = {
            ...sealing,
            onProgress: () => postMessage('stop'),
            signal: stop.signal,
          };
          const bytes = new Uint8Array(2 ** 16);
          const endless = new ReadableStream({ pull: (source) => source.enqueue(bytes) });
          return helpers.outcome(sealpack.encryptFile(endless, target, options));
        });
        expect(outcome).to.match(/^AbortError/);
        await expectTarget(OLD);
      });
    });
  });
});
