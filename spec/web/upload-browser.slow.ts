import { createHash, randomBytes } from 'node:crypto';
import { createServer, type Server } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { encrypt, generateKeyPair } from 'sealpack';
import { createGate } from 'sealpack/http';
import type * as Web from 'sealpack/web';
import { bundleWeb, inEachBrowser } from '../support/browsers.ts';
import { listen } from '../support/helpers.ts';

// A global of the page, for the functions that run there.
declare const sealpack: typeof Web;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

describe('upload()', () => {
  inEachBrowser((newPage) => {
    // More than the sockets can buffer, so an upload stays unfinished while the server waits.
    const large = Buffer.alloc(32 * 2 ** 20, randomBytes(50_001));
    let server: Server;
    let page: Page;
    let size: number;
    let resume: () => void;
    let received: Promise<string>;
    let arrived: Promise<void>;

    beforeEach(async () => {
      const { publicKey: to, privateKey: key } = await generateKeyPair('x25519');
      const sealed = await encrypt(large, { to });
      size = sealed.length;
      const gate = createGate({ key, limits: { maxSize: large.length } });
      const resumed = new Promise<void>((resolve) => (resume = resolve));
      arrived = new Promise((arrive) => {
        server = createServer((request, response) => {
          if (request.url === '/sealed') return response.end(sealed);
          if (request.method === 'GET')
            return response.setHeader('content-type', 'text/html').end();
          gate.receive(request, response, async ({ body }) => {
            const plaintext = resumed.then(() => buffer(body));
            received = plaintext.then(sha256, ({ code }) => code);
            arrive();
            response.writeHead(201).end(sha256(await plaintext));
          });
        });
      });
      page = await newPage();
      await page.goto(`http://127.0.0.1:${await listen(server)}/`);
      await page.addScriptTag({ content: await bundleWeb() });
    });
    afterEach(() => server?.close().closeAllConnections());

    /** Returns once the page has reported progress and the server has accepted the header. */
    async function startUpload() {
      const running = await page.evaluateHandle(async () => {
        const file = new File([await (await fetch('/sealed')).blob()], 'sealed');
        const controller = new AbortController();
        const events: Web.Progress[] = [];
        const { promise: hasProgress, resolve } = Promise.withResolvers();
        const result = sealpack
          .upload(file, '/', {
            signal: controller.signal,
            onProgress: (progress) => resolve(events.push(progress)),
          })
          .then(async ({ response }) => `${response.status} ${await response.text()}`, String);
        await hasProgress;
        return { controller, events, result };
      });
      await arrived;
      return running;
    }

    it('reports progress that rises to the whole file, which arrives intact', async () => {
      const running = await startUpload();
      resume();
      expect(await running.evaluate(({ result }) => result)).to.equal(`201 ${sha256(large)}`);
      const events = await running.evaluate(({ events }) => events);
      const counts = events.map(({ bytes }) => bytes);
      expect(counts[0]).to.be.within(1, size - 1);
      expect(counts).to.deep.equal([...counts].sort((a, b) => a - b));
      expect(events.at(-1)).to.deep.equal({ bytes: size, total: size });
    });

    it("stops when cancelled, with the signal's reason, and fails the server's body", async () => {
      const running = await startUpload();
      await running.evaluate(({ controller }) => controller.abort(new Error('No, thanks.')));
      expect(await running.evaluate(({ result }) => result)).to.equal('Error: No, thanks.');
      resume();
      expect(await received).to.equal('ERR_SEALPACK_TRUNCATED');
    });
  });
});
