import { randomBytes } from 'node:crypto';
import { appendFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { encrypt } from 'sealpack';
import type * as Web from 'sealpack/web';
import { bundleWeb, inEachBrowser } from '../support/browsers.ts';
import { useGate } from '../support/gate.ts';
import { expectBytes, flip, listen, MiB, until, useFolder } from '../support/helpers.ts';
import { to } from '../support/keys.ts';
import { bytesSentTo, useCuttingProxy, useTus } from '../support/tus.ts';

// A global of the page, for the functions that run there.
declare const sealpack: typeof Web;

const content = Buffer.alloc(40 * MiB, randomBytes(50_001));
const sealed = await encrypt(content, { to });

describe('upload() of a picked file', function () {
  this.timeout(90_000);

  inEachBrowser((newPage, browser) => {
    const path = useFolder();
    const serve = useTus();
    const servePlain = useGate();
    const cutAt = useCuttingProxy();
    let site, page: Page, origin: string;

    // The page has an origin of its own, so every request needs CORS.
    beforeEach(async () => {
      const script = await bundleWeb();
      site = createServer(({ url }, response) => {
        if (url === '/web.js') response.setHeader('content-type', 'text/javascript').end(script);
        else
          response
            .setHeader('content-type', 'text/html')
            .end('<input type=file><script src=/web.js></script>');
      });
      origin = `http://127.0.0.1:${await listen(site)}`;
      page = await newPage();
      await page.goto(origin);
      writeFileSync(path('sealed'), sealed);
    });
    afterEach(() => site.close().closeAllConnections());

    const pick = () => page.setInputFiles('input', path('sealed'));

    /** Uploads the picked file. Resolves to facts of the response or the error, and the progress. */
    const send = (url: string, options = {}) =>
      page.evaluate(
        async ([url, options]) => {
          const progress: number[] = [];
          const [file] = document.querySelector('input')!.files!;
          const onProgress = ({ bytes }: Web.Progress) => progress.push(bytes);
          return sealpack.upload(file, url, { ...options, onProgress }).then(
            ({ response }) => {
              const { status, url, redirected } = response.clone();
              return { status, url, redirected, progress };
            },
            ({ code, message, status }) => ({ code, message, status }),
          );
        },
        [url, options] as const,
      );

    it('resumes through cuts, across origins and with credentials, with steady progress', async () => {
      const server = await serve({ allowedOrigins: [origin], allowedCredentials: true });
      const proxy = await cutAt(server.origin, [3_000_001, 17_000_000, 39_999_999]);
      await pick();
      const options = { headers: { user: 'a' }, withCredentials: true };
      const { status, progress } = await send(`${proxy.origin}/uploads`, options);
      expect([status, proxy.cuts, server.calls]).to.deep.equal([201, 3, 1]);
      expect(progress).to.deep.equal([...new Set(progress)].sort((a, b) => a - b));
      expect(progress.at(-1)).to.equal(sealed.length);
      expectBytes(server.handled[0], content);
    });

    it('goes on after a reload, and then forgets the upload', async () => {
      const server = await serve();
      const options = { chunkSize: 8 * MiB };
      let isHeld = false;
      server.intercept = ({ headers }) => (isHeld = headers['upload-offset'] === String(24 * MiB));
      await pick();
      send(server.url, options).catch(() => undefined);
      await until(() => isHeld);
      await page.reload();

      Object.assign(server, { intercept: undefined, requests: [] });
      await pick();
      const { status, progress } = await send(server.url, options);
      expect([status, progress[0]]).to.deep.equal([201, 24 * MiB]);
      expect(bytesSentTo(server)).to.equal(sealed.length - 24 * MiB);
      expectBytes(server.handled[0], content);
      expect(await page.evaluate(() => localStorage.length)).to.equal(0);
    });

    it('shows a network that has gone silent, and can then cancel the upload', async () => {
      const server = await serve();
      let isSilent = false;
      server.intercept = ({ headers }) => (isSilent ||= headers['upload-offset'] === `${MiB}`);
      await pick();
      const phases = await page.evaluate(async (url) => {
        const [file] = document.querySelector('input')!.files!;
        const [phases, controller] = [[] as string[], new AbortController()];
        const onStatus = ({ phase }: Web.UploadStatus) => {
          phases.push(phase);
          if (phase === 'retrying') controller.abort();
        };
        const options = { chunkSize: 2 ** 20, signal: controller.signal, onStatus };
        await sealpack.upload(file, url, options).catch(() => undefined);
        return phases;
      }, server.url);
      expect(phases).to.deep.equal(['checking', 'sending', 'retrying']);

      server.intercept = undefined;
      const wasThere = await page.evaluate(
        (url) => sealpack.discardUpload(document.querySelector('input')!.files![0], url),
        server.url,
      );
      expect([wasThere, server.files()]).to.deep.equal([true, []]);
      expect(await page.evaluate(() => localStorage.length)).to.equal(0);
    });

    it('gives the true reason for a damaged package, even where the gate hangs up on it', async () => {
      writeFileSync(path('sealed'), flip(sealed, 100_000));
      await pick();
      for (const options of [{}, { lingerBytes: 0, lingerTimeout: 0 }]) {
        const server = await serve(options);
        expect(await send(server.url)).to.include({
          code: 'ERR_SEALPACK_BODY_TAMPERED',
          status: 422,
        });
      }
    });

    it("follows a handler's 303, and fails at a login page", async () => {
      let isLoggedIn = true;
      const server = await servePlain(
        { limits: { maxSize: 64 * MiB } },
        (gate, request, response) => {
          response.setHeader('access-control-allow-origin', '*');
          response.setHeader('access-control-allow-headers', '*');
          if (request.method !== 'POST') return response.end('A page.');
          if (!isLoggedIn) return response.writeHead(302, { location: '/login' }).end();
          return gate.receive(request, response, async ({ body }) => {
            await buffer(body);
            response
              .writeHead(...(request.url === '/' ? [303, { location: '/thanks' }] : [201]))
              .end();
          });
        },
      );
      await pick();
      expect(await send(server.url)).to.include({ url: `${server.url}thanks`, redirected: true });
      expect(await send(`${server.url}b#c`)).to.include({
        url: `${server.url}b`,
        redirected: false,
      });
      isLoggedIn = false;
      expect((await send(server.url)).message).to.match(/redirected to \S+\/login/);
    });

    // Firefox reads a changed file as it is now, and the gate refuses what is damaged by that.
    if (browser !== 'Chromium') return;

    it('names a file that changes on the way', async () => {
      const server = await serve();
      server.intercept = ({ headers }) =>
        void (headers['upload-length'] && appendFileSync(path('sealed'), '!'));
      await pick();
      expect((await send(server.url)).message).to.match(/changed.* after it was picked/);
    });
  });
});
