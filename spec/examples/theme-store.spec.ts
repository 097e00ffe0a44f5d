import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { strToU8, Zip, ZipDeflate, zipSync, type Zippable } from 'fflate';
import type { Page } from 'playwright-core';
import { encrypt, loadKey, readHeader } from 'sealpack';
import { startStore, type Store } from '../../examples/theme-store/server/store.js';
import { useChromium } from '../support/chromium.ts';

const THEME = { name: 'Dune', version: '2.3.4', colour: '#c2410c' };
const manifest = (changes = {}) => strToU8(JSON.stringify({ ...THEME, ...changes }));
const zipWith = (files: Zippable) => zipSync({ 'manifest.json': manifest(), ...files });

describe('the theme store', () => {
  let folder: string;
  let store: Store;
  let requests: { line: string; length: number; isPreflight: boolean }[];

  beforeEach(async () => {
    folder = await mkdtemp(join(tmpdir(), 'sealpack-spec-'));
    store = await startStore(0, folder);
    requests = [];
    store.server.on('request', ({ method, url, headers }) => {
      // A browser fetches the tab's icon whenever it likes.
      if (url === '/icon.svg') return;
      const length = Number(headers['content-length'] ?? 0);
      const isPreflight = 'sealpack-preflight' in headers;
      requests.push({ line: `${method} ${url}`, length, isPreflight });
    });
  });

  afterEach(async () => {
    store.server.close().closeAllConnections();
    await rm(folder, { recursive: true });
  });

  const seal = (zip: Uint8Array) =>
    encrypt(zip, {
      ...store.makerKeys,
      flag: 'THEME',
      metadata: { name: THEME.name, version: THEME.version },
    });
  const installed = async () => (await fetch(`${store.url}/theme`)).json();

  describe('in Chromium', () => {
    const newPage = useChromium();
    let page: Page;
    let complaints: string[];

    beforeEach(async () => {
      page = await newPage();
      complaints = [];
      page.on('pageerror', (error) => complaints.push(error.message));
      page.on('console', (message) => {
        if (/Content Security Policy/.test(message.text())) complaints.push(message.text());
      });
      await page.goto(store.url);
    });

    async function download(action: () => Promise<unknown>) {
      const [saved] = await Promise.all([page.waitForEvent('download'), action()]);
      const buffer = await readFile(await saved.path());
      return { name: saved.suggestedFilename(), mimeType: 'application/octet-stream', buffer };
    }

    async function make({ name, version, colour } = THEME) {
      await page.getByLabel('Name').fill(name);
      await page.getByLabel('Version').fill(version);
      await page.getByLabel('Colour').fill(colour);
      return download(() => page.getByRole('button', { name: 'Seal and download' }).click());
    }

    const sample = (name: string) => download(() => page.getByRole('link', { name }).click());

    async function openReceiver() {
      await Promise.all([page.waitForResponse('**/theme'), page.goto(`${store.url}/receiver`)]);
      requests.length = 0;
    }

    async function outcome() {
      await page.waitForSelector('[role=status][aria-live][data-tone]:not([data-tone=busy])');
      return page.locator('#status > *').allTextContents();
    }

    async function offer(file: Awaited<ReturnType<typeof download>>) {
      await openReceiver();
      await page.getByLabel('Drop a .theme file').setInputFiles(file);
      return outcome();
    }

    const INSTALLED = ['Installed', "Dune 2.3.4 is now the store's theme."];

    it('installs a theme that was made, downloaded and uploaded', async () => {
      const file = await make();
      expect(file.name).to.equal('dune-2.3.4.theme');
      expect(await offer(file)).to.deep.equal(INSTALLED);

      const { keyId } = await loadKey(store.makerKeys.signWith);
      const facts = await page.locator('#facts dd').allInnerTexts();
      expect(facts).to.deep.equal(['Dune', '2.3.4', `${file.buffer.length} bytes`, keyId]);
      expect(await page.getByRole('progressbar').getAttribute('value')).to.equal('1');
      expect(requests.map(({ isPreflight }) => isPreflight)).to.deep.equal([true, false]);
      const [unpacked] = await readdir(folder);
      const css = await readFile(join(folder, unpacked, 'styles/theme.css'), 'utf8');
      expect(css).to.include('--theme: #c2410c;');
      expect(complaints).to.deep.equal([]);
    });

    it('shows the installed theme in its colour on a later visit', async () => {
      await offer(await make());
      await page.emulateMedia({ reducedMotion: 'reduce' });
      await page.reload();
      const banner = page.locator('.banner', { hasText: 'Dune Version 2.3.4' });
      const colour = await banner.evaluate((node) => getComputedStyle(node).backgroundColor);
      expect(colour).to.equal('rgb(194, 65, 12)');
    });

    it('works by keyboard alone', async () => {
      const press = async (...keys: string[]) => {
        for (const key of keys) await page.keyboard.press(key);
      };
      // Listening from the start: the browser must know of it before the key is pressed.
      const chooser = page.waitForEvent('filechooser');
      await press('Tab', 'Tab', 'Tab');
      await page.keyboard.type('Dune');
      await press('Tab');
      await page.keyboard.type('2.3.4');
      const file = await download(() => press('Enter'));

      await press('Shift+Tab', 'Shift+Tab');
      await Promise.all([page.waitForResponse('**/theme'), press('Enter')]);
      await press('Tab', 'Tab', 'Tab', 'Space');
      await (await chooser).setFiles(file);
      expect(await outcome()).to.deep.equal(INSTALLED);
    });

    it('installs a file that is dropped', async () => {
      const { name, buffer } = await make();
      await openReceiver();
      const dataTransfer = await page.evaluateHandle(
        ({ name, bytes }) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([Uint8Array.from(bytes)], name));
          return transfer;
        },
        { name, bytes: [...buffer] },
      );
      await page.dispatchEvent('.drop-zone', 'drop', { dataTransfer });
      expect(await outcome()).to.deep.equal(INSTALLED);
    });

    for (const [name, reason] of [
      ['Renamed video', /^This is an MP4 video, not a THEME package\.$/],
      ['Old version', /^Version 1\.4\.0 is too old\./],
      ['Forged', /^This package is signed by an unknown key/],
    ] as const) {
      it(`refuses the sample "${name}" with its reason, and sends no request`, async () => {
        const [title, detail] = await offer(await sample(name));
        expect(title).to.equal('Refused here, with nothing sent');
        expect(detail).to.match(reason);
        // Whatever the page had sent would have arrived before this.
        await page.evaluate(() => fetch('/theme?last').then(() => undefined));
        expect(requests.map(({ line }) => line)).to.deep.equal(['GET /theme?last']);
      });
    }

    it('refuses a package whose version was edited, and sends no request', async () => {
      const file = await sample('Old version');
      file.buffer.write('9.4.0', file.buffer.indexOf('1.4.0'));
      expect((await offer(file))[1]).to.include("The sender's signature fails");
      expect(requests).to.deep.equal([]);
    });

    it('refuses a package for another server after the preflight alone', async () => {
      const file = await sample('For another server');
      const { headerLength, recipients } = await readHeader(file.buffer);
      const [title, detail] = await offer(file);
      expect(title).to.equal('Refused by the server');
      expect(detail).to.include('for another receiver').and.include(recipients[0].keyId);
      expect(requests).to.deep.equal([
        { line: 'POST /theme', length: headerLength, isPreflight: true },
      ]);
    });

    it('shows progress, installs nothing when cancelled, and takes the file again', async () => {
      const buffer = await seal(zipWith({ noise: [randomBytes(4 * 2 ** 20), { level: 0 }] }));
      const file = { name: 'large.theme', mimeType: 'application/octet-stream', buffer };
      await openReceiver();
      const devtools = await page.context().newCDPSession(page);
      const throttle = (uploadThroughput: number) =>
        devtools.send('Network.emulateNetworkConditions', {
          offline: false,
          latency: 0,
          downloadThroughput: -1,
          uploadThroughput,
        });
      await devtools.send('Network.enable');
      await throttle(50_000);

      await page.setInputFiles('#file', file);
      await page.waitForSelector('progress:not([value="0"])');
      await page.getByRole('button', { name: 'Cancel' }).press('Enter');
      expect(await outcome()).to.deep.equal(['Cancelled', 'The upload was stopped.']);
      expect(await page.locator(':focus').getAttribute('id')).to.equal('file');
      expect(await installed()).to.equal(null);

      await throttle(-1);
      await page.setInputFiles('#file', file);
      await page.waitForSelector('[data-tone=good]');
      expect(await installed()).to.include(THEME);
    });

    it('keeps markup in a name as text', async () => {
      const name = '<img src=x onerror=alert(1)>"&amp;/../';
      const file = await make({ ...THEME, name });
      expect(await page.textContent('#preview-name')).to.equal(name);
      expect(file.name).to.equal('img-src-x-onerror-alert-1-amp-2.3.4.theme');

      expect((await offer(file))[1]).to.include(name);
      expect(await page.textContent('#fact-name')).to.equal(name);
      expect(await page.textContent('#preview-name')).to.equal(name);
      expect(await page.locator('main img').count()).to.equal(0);
      expect(complaints).to.deep.equal([]);
    });

    it('fits a narrow screen, even with the longest name', async () => {
      const width = () => page.evaluate(() => document.documentElement.scrollWidth);
      await page.setViewportSize({ width: 320, height: 640 });
      const file = await make({ ...THEME, name: 'W'.repeat(60) });
      expect(await width()).to.equal(320);
      await offer(file);
      expect(await width()).to.equal(320);
    });
  });

  describe('its server', () => {
    const post = (body: Uint8Array) => fetch(`${store.url}/theme`, { method: 'POST', body });
    const make = (changes: object) =>
      fetch(`${store.url}/package?${new URLSearchParams({ ...THEME, ...changes })}`);

    function withFalseSizes(zip: Uint8Array): Buffer {
      const bytes = Buffer.from(zip);
      bytes.writeUInt32LE(10, bytes.indexOf('bomb') - 8);
      bytes.writeUInt32LE(10, bytes.lastIndexOf('bomb') - 22);
      return bytes;
    }

    function withLocalName(name: string): Buffer {
      const bytes = Buffer.from(zipWith({ harmless: strToU8('x') }));
      bytes.write(name, bytes.indexOf('harmless'));
      return bytes;
    }

    const empty = new Uint8Array();
    const zeros = (mebibytes: number) => new Uint8Array(mebibytes * 2 ** 20);
    const entries = (count: number) =>
      Object.fromEntries(Array.from({ length: count }, (_, index) => [`file-${index}`, empty]));
    const only = (bytes: Uint8Array) => zipSync({ 'manifest.json': bytes });
    const escapes = [
      '../x',
      'a/../../x',
      '/x',
      'a\\..\\..\\x',
      'C:/x',
      'C:x',
      '.. /x',
      'a\0',
      'NUL',
    ];

    const BAD_ZIPS: [string, () => Uint8Array, string][] = [
      ['something that is no ZIP', () => strToU8('hello'), 'sound ZIP'],
      ['a ZIP that is cut short', () => zipWith({}).subarray(0, -10), 'sound ZIP'],
      ['a ZIP with no manifest', () => zipSync({ other: empty }), 'no manifest.json'],
      ['a manifest that is not JSON', () => only(strToU8('{')), 'not JSON'],
      ['a manifest that is null', () => only(strToU8('null')), 'needs a name'],
      ['a huge manifest', () => only(zeros(1)), 'over 64 KiB'],
      ['an old theme under a new header', () => only(manifest({ version: '1.0.0' })), 'differ'],
      ['a manifest with another name', () => only(manifest({ name: 'Other' })), 'differ'],
      ['CSS in place of a colour', () => only(manifest({ colour: 'url(/x)' })), '#rrggbb'],
      ...escapes.map((path): [string, () => Uint8Array, string] => [
        `the path ${JSON.stringify(path)}`,
        () => zipWith({ [path]: empty }),
        `could leave the theme's folder: ${path}`,
      ]),
      ['a path that its directory hides', () => withLocalName('../evade'), 'sound ZIP'],
      ['a very long path', () => zipWith({ ['x'.repeat(300)]: empty }), 'over 200 bytes'],
      ['a second manifest', () => zipWith({ 'MANIFEST.json': empty }), 'one path twice'],
      ['a file that is also a folder', () => zipWith({ a: empty, 'a/b': empty }), 'one path twice'],
      ['101 entries', () => zipWith(entries(100)), 'over 100 entries'],
      ['files that add up to too much', () => zipWith({ a: zeros(17), b: zeros(17) }), '32 MiB'],
      [
        'a bomb that declares 10 bytes',
        () => withFalseSizes(zipWith({ bomb: zeros(33) })),
        '32 MiB',
      ],
    ];

    for (const [what, zip, reason] of BAD_ZIPS) {
      it(`refuses ${what}, even when signed, and writes nothing`, async () => {
        const response = await post(await seal(zip()));
        const { code, message } = await response.json();
        expect([response.status, code]).to.deep.equal([422, 'ERR_SEALPACK_REJECTED']);
        expect(message).to.include(reason);
        expect(await readdir(folder)).to.deep.equal([]);
      });
    }

    it('takes 100 entries, with folders and empty files among them', async () => {
      const response = await post(await seal(zipWith({ ...entries(97), fonts: { a: empty } })));
      expect(response.status).to.equal(201);
      expect((await response.json()).files)
        .to.have.length(99)
        .and.include('fonts/a');
    });

    it('takes a ZIP that was written as a stream, with its sizes after its data', async () => {
      const pieces: Uint8Array[] = [];
      const zip = new Zip((_, piece) => pieces.push(piece));
      const entry = new ZipDeflate('manifest.json');
      zip.add(entry);
      entry.push(manifest(), true);
      zip.end();
      const response = await post(await seal(Buffer.concat(pieces)));
      expect(await response.json()).to.deep.equal({ ...THEME, files: ['manifest.json'] });
    });

    it('keeps only the last theme that it accepted', async () => {
      for (const files of [{ first: empty }, { second: empty }, { '../third': empty }]) {
        await post(await seal(zipWith(files)));
      }
      expect((await installed()).files).to.deep.equal(['manifest.json', 'second']);
      expect(await readdir(folder)).to.have.length(1);
    });

    it("repeats the page's checks", async () => {
      for (const [name, status, code] of [
        ['renamed-video', 415, 'ERR_SEALPACK_NOT_A_PACKAGE'],
        ['old-version', 422, 'ERR_SEALPACK_REJECTED'],
        ['forged', 403, 'ERR_SEALPACK_UNTRUSTED_SIGNER'],
      ]) {
        const sample = await fetch(`${store.url}/samples/${name}.theme`);
        const response = await post(new Uint8Array(await sample.arrayBuffer()).subarray(0, 4096));
        expect(await response.json()).to.include({ status, code });
      }
    });

    it('names a download in plain ASCII, whatever the theme is called', async () => {
      for (const [name, stem] of [
        ['Crème"; filename="../x.exe', 'creme-filename-x-exe'],
        ['夜空', 'theme'],
      ]) {
        const disposition = (await make({ name })).headers.get('content-disposition');
        expect(disposition).to.equal(`attachment; filename="${stem}-2.3.4.theme"`);
      }
    });

    it('makes no theme from a bad name, version or colour', async () => {
      for (const [field, value] of [
        ['name', 'a\r\nb'],
        ['name', ' '],
        ['version', '2.0.0"'],
        ['colour', '#000000;}'],
      ]) {
        const response = await make({ [field]: value });
        expect(response.status).to.equal(422);
        expect(await response.text()).to.include(`needs a ${field}`);
      }
    });

    it('listens on loopback, answers no other host name, and allows no inline script', async () => {
      expect(store.server.address()).to.include({ address: '127.0.0.1' });
      const [foreign] = await once(get(store.url, { headers: { host: 'a.example' } }), 'response');
      expect(foreign.resume().statusCode).to.equal(421);
      const policy = (await fetch(store.url)).headers.get('content-security-policy');
      expect(policy).to.include("default-src 'none'; script-src 'self';");
    });
  });

  describe('its start script', () => {
    let child: ChildProcess;
    afterEach(() => void child.kill());

    function start(port: string) {
      child = spawn(process.execPath, ['--import', 'tsx', 'examples/theme-store/main.ts'], {
        cwd: fileURLToPath(new URL('../..', import.meta.url)),
        env: { ...process.env, PORT: port, TMPDIR: folder, TEMP: folder, TSX_DISABLE_CACHE: '1' },
      });
      return once(child, 'exit');
    }
    const ownFolders = async () =>
      (await readdir(folder)).filter((name) => name.startsWith('theme-store-'));

    it('serves the address that it prints, and removes its folder on Ctrl+C', async () => {
      const exited = start('0');
      const [line] = await once(createInterface(child.stdout!), 'line');
      const [url] = /http:\/\/127\.0\.0\.1:\d+\/maker/.exec(line)!;
      expect(await (await fetch(url)).text()).to.include('<h1>Make a theme</h1>');
      expect(await ownFolders()).to.have.length(1);
      child.kill('SIGINT');
      expect(await exited).to.deep.equal([0, null]);
      expect(await ownFolders()).to.deep.equal([]);
    });

    it('says so when its port is taken', async () => {
      const { port } = new URL(store.url);
      const exited = start(port);
      expect(await text(child.stderr!)).to.include(`Port ${port} is taken. Set PORT to another`);
      expect(await exited).to.deep.equal([1, null]);
      expect(await ownFolders()).to.deep.equal([]);
    });
  });
});
