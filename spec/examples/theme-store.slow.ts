import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { loadKey, readHeader } from 'sealpack';
import type { Store } from '../../examples/theme-store/server/store.js';
import { downloaded, inEachBrowser } from '../support/browsers.ts';
import { expectBytes, MiB, until } from '../support/helpers.ts';
import { startNarrowLine, THEME, useStore, zipWith } from '../support/theme-store.ts';

describe('the theme store', () => {
  let store: Store;
  const { seal, installed, installedFile } = useStore((started) => (store = started));

  let requests: { line: string; length: number; isPreflight: boolean }[];

  beforeEach(() => {
    requests = [];
    store.server.on('request', ({ method, url, headers }) => {
      // A browser fetches the tab's icon whenever it likes.
      if (url === '/icon.svg') return;
      const length = Number(headers['content-length'] ?? 0);
      const isPreflight = 'sealpack-preflight' in headers;
      requests.push({ line: `${method} ${url}`, length, isPreflight });
    });
  });

  inEachBrowser((newPage, browser) => {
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
      return { ...(await downloaded(page, action)), mimeType: 'application/octet-stream' };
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
      const lines = requests.map(({ line }) => line.replace(/[\da-f]{64}/, 'ID'));
      expect(lines).to.deep.equal([
        'POST /uploads',
        'POST /uploads',
        'PATCH /uploads/ID',
        'GET /theme',
      ]);
      const css = String(await installedFile('styles/theme.css'));
      expect(css).to.include('--theme: #c2410c;');
      expect(complaints).to.deep.equal([]);
    });

    it('shows the installed theme in its colour on a later visit', async () => {
      await offer(await make());
      await page.emulateMedia({ reducedMotion: 'reduce' });
      await page.reload();
      const banner = page.locator('.banner', { hasText: 'Dune Version 2.3.4' });
      const colour = () => banner.evaluate((node) => getComputedStyle(node).backgroundColor);
      // It fades in.
      await until(async () => (await colour()) === 'rgb(194, 65, 12)');
    });

    it('works by keyboard alone', async () => {
      const press = async (...keys: string[]) => {
        for (const key of keys) await page.keyboard.press(key);
      };
      // Listening from the start: the browser must know of it before the key is pressed.
      const chooser = browser === 'Chromium' && page.waitForEvent('filechooser');
      await press('Tab', 'Tab', 'Tab');
      await page.keyboard.type('Dune');
      await press('Tab');
      await page.keyboard.type('2.3.4');
      const file = await download(() => press('Enter'));

      await press('Shift+Tab', 'Shift+Tab');
      await Promise.all([page.waitForResponse('**/theme'), press('Enter')]);
      await press('Tab', 'Tab', 'Tab');
      expect(await page.evaluate(() => document.activeElement!.id)).to.equal('file');
      // Playwright cannot answer the file dialog of a stock Firefox.
      if (chooser) await press('Space').then(async () => (await chooser).setFiles(file));
      else await page.setInputFiles('#file', file);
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
        { line: 'POST /uploads', length: headerLength, isPreflight: true },
      ]);
    });

    describe('with an upload that is half way', () => {
      const noise = randomBytes(24 * MiB);
      const button = (name: string) => page.getByRole('button', { name });
      let file: Awaited<ReturnType<typeof download>>;
      let line: Awaited<ReturnType<typeof startNarrowLine>>;

      /** How much the server says that it has. */
      async function stored(): Promise<number> {
        const path = requests.findLast(({ line }) => line.startsWith('PATCH'))!.line.slice(6);
        const headers = { 'tus-resumable': '1.0.0' };
        const response = await fetch(store.url + path, { method: 'HEAD', headers });
        return Number(response.headers.get('upload-offset'));
      }

      /** Lets `action` finish the upload, which must send only what the server lacks. */
      async function expectToResume(action: () => Promise<unknown>) {
        const offset = await stored();
        expect(offset).to.be.within(MiB, 4 * MiB);
        expect(await installed()).to.equal(null);
        requests.length = 0;
        line.open();
        await action();
        await page.waitForSelector('[data-tone=good]');
        const sent = requests.reduce((sum, { length }) => sum + length, 0);
        expect(sent).to.equal(file.buffer.length - offset);
        expectBytes(await installedFile('noise'), noise);
        expect(await page.getByRole('button', { name: /Pause|Resume|Cancel/ }).count()).to.equal(0);
        expect(complaints).to.deep.equal([]);
      }

      beforeEach(async () => {
        const buffer = await seal(zipWith({ noise: [noise, { level: 0 }] }));
        file = { name: 'large.theme', mimeType: 'application/octet-stream', buffer };
        line = await startNarrowLine(store.url, 4 * MiB);
        await page.goto(`${line.origin}/receiver`);
        await page.setInputFiles('#file', file);
        await line.isFull;
        await page.waitForSelector('progress:not([value="0"])');
      });
      afterEach(() => line.close());

      it('pauses, keeps its progress in view, and resumes', async () => {
        await button('Pause').press('Enter');
        expect((await outcome())[0]).to.equal('Paused');
        expect(await page.locator('progress:not([value="0"])').isVisible()).to.equal(true);
        expect(await page.textContent(':focus')).to.equal('Resume');
        await expectToResume(() => button('Resume').click());
      });

      it('resumes after a reload, once the file is chosen again', async () => {
        await page.reload();
        await expectToResume(() => page.setInputFiles('#file', file));
      });

      it('installs nothing when cancelled, and takes the file again', async () => {
        await button('Cancel').press('Enter');
        expect(await outcome()).to.deep.equal(['Cancelled', 'The upload was stopped.']);
        expect(await page.locator(':focus').getAttribute('id')).to.equal('file');
        await expectToResume(() => page.setInputFiles('#file', file));
      });

      it('fits its buttons on a narrow screen', async () => {
        await page.setViewportSize({ width: 320, height: 640 });
        await button('Pause').click();
        expect(await page.evaluate(() => document.documentElement.scrollWidth)).to.be.at.most(320);
      });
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
      expect(await width()).to.be.at.most(320);
      await offer(file);
      expect(await width()).to.be.at.most(320);
    });
  });
});
