import { execFile, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { inEachBrowser, useBrowser } from '../support/browsers.ts';
import { GATES } from '../support/every-gate.ts';
import { flip, listen, MiB, useFolder } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { useWrongUploads, type Client } from '../support/wrong-uploads.ts';

describe('a wrong upload of 1 GiB, with no check before it', () => {
  const { site, itIsRefused } = useWrongUploads();

  describe('from Chromium', () => {
    const newPage = useBrowser('Chromium');

    const chromium =
      (send: (input: HTMLInputElement) => ReturnType<Client>): Client =>
      async (path) => {
        const page = await newPage();
        await page.goto(site.url);
        await page.setInputFiles('input', path);
        return page.locator('input').evaluate(send);
      };

    itIsRefused(
      chromium(async ({ files }) => {
        const response = await fetch('/', { method: 'POST', body: files![0] });
        return { status: response.status, body: await response.text() };
      }),
      ' by fetch',
    );

    itIsRefused(
      chromium(
        ({ files }) =>
          new Promise((resolve) => {
            const xhr = new XMLHttpRequest();
            xhr.onloadend = () => resolve({ status: xhr.status, body: xhr.responseText });
            xhr.open('POST', '/');
            xhr.send(files![0]);
          }),
      ),
      ' by XMLHttpRequest',
    );
  });
});

const PYTHON_CLIENT = `
import sys, urllib.error, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
try:
    opener.open(sys.argv[1], open(sys.argv[2], 'rb').read())
except urllib.error.HTTPError as refusal:
    print(refusal.read().decode())
`;

describe('a package of 40 MiB that is damaged near its start', () => {
  const path = useFolder();
  let damaged, server;
  before(async () => {
    damaged = flip(await encrypt(Buffer.alloc(40 * MiB), { to, signWith }), MiB);
  });
  afterEach(() => server?.close().closeAllConnections());

  function itGetsTheReason(send: (url: string, file: string) => Promise<string>) {
    for (const name of ['sealpack/http', 'sealpack/fetch']) {
      it(`is sent once to ${name}, which says what is wrong`, async () => {
        const { createGate, mount } = GATES[name];
        const gate = createGate({ key, signedBy, limits: { maxSize: 64 * MiB } });
        const receive = mount(gate, ({ body }) => buffer(body));
        let uploads = 0;
        server = createServer((request, response) => {
          if (request.method === 'POST') return (uploads++, receive(request, response));
          response.writeHead(200, { 'content-type': 'text/html' }).end('<input type="file">');
        });
        writeFileSync(path('damaged'), damaged);
        const answer = await send(`http://127.0.0.1:${await listen(server)}/`, path('damaged'));
        expect(JSON.parse(answer)).to.include({ status: 422, code: 'ERR_SEALPACK_BODY_TAMPERED' });
        expect(uploads).to.equal(1);
      });
    }
  }

  inEachBrowser((newPage) =>
    itGetsTheReason(async (url, file) => {
      const page = await newPage();
      await page.goto(url);
      await page.setInputFiles('input', file);
      return page.locator('input').evaluate(async ({ files }: HTMLInputElement) => {
        return (await fetch('/', { method: 'POST', body: files![0] })).text();
      });
    }),
  );

  describe("from Python's urllib", () => {
    before(function () {
      needs(this, 'python3', spawnSync('python3', ['--version']).status === 0);
    });
    itGetsTheReason(async (url, file) => {
      return (await promisify(execFile)('python3', ['-c', PYTHON_CLIENT, url, file])).stdout;
    });
  });
});
