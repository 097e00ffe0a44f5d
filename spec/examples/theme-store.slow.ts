import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { loadKey, readHeader } from 'sealpack';
import { downloaded, inEachBrowser } from '../support/browsers.ts';
import { expectBytes, MiB, until } from '../support/helpers.ts';
import {
  holdNextInstall,
  manifest,
  startLine,
  THEME,
  useStore,
  zipWith,
  type Store,
} from '../support/theme-store.ts';

describe('the theme store', () => {
  let store: Store;
  let folder: string;
  const { seal, installed, installedFile, kept, restart } = useStore(
    (...started) => ([store, folder] = started),
  );

  /** The requests of uploads: all but GET. */
  let requests: { line: string; length: number; isPreflight: boolean }[];

  beforeEach(() => {
    requests = [];
    store.server.on('request', ({ method, url, headers }) => {
      if (method === 'GET') return;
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

    const button = (name: string) => page.getByRole('button', { name, exact: true });
    const openReceiver = (origin = store.url) => page.goto(`${origin}/receiver`);

    async function fileOf(theme: typeof THEME, files = {}) {
      const buffer = await seal(zipWith({ 'manifest.json': manifest(theme), ...files }), theme);
      return { name: 'a.theme', mimeType: 'application/octet-stream', buffer };
    }
    type File = Awaited<ReturnType<typeof fileOf>>;

    /** What the page says once it is no longer busy. */
    async function outcome() {
      await page.waitForSelector('[role=status][aria-live][data-tone]:not([data-tone=busy])');
      return page.locator('#status > *').allTextContents();
    }
    const says = (title: string) => page.waitForSelector(`#status-title:text-is("${title}")`);

    async function choose(file: File) {
      // From the disk, since Playwright is slow to hand a page many bytes.
      const path = join(folder, `${randomUUID()}.theme`);
      await writeFile(path, file.buffer);
      await page.getByLabel('Drop a .theme file').setInputFiles(path);
      return outcome();
    }

    async function install(file: File) {
      expect((await choose(file))[0]).to.equal('Ready to install');
      await button('Install').click();
    }

    async function offer(file: File) {
      await openReceiver();
      await install(file);
      return outcome();
    }

    async function drop(...files: File[]) {
      const dataTransfer = await page.evaluateHandle(
        (contents) => {
          const transfer = new DataTransfer();
          for (const bytes of contents) transfer.items.add(new File([Uint8Array.from(bytes)], 'a'));
          return transfer;
        },
        files.map(({ buffer }) => [...buffer]),
      );
      await page.dispatchEvent('.drop-zone', 'drop', { dataTransfer });
    }

    /** Whatever the page had sent would have arrived before this. */
    const roundTrip = () => page.evaluate(() => fetch('/theme').then(() => undefined));

    const OTHER = { name: 'Moss', version: '3.0.0', colour: '#166534' };
    const INSTALLED = ['Installed', 'Dune 2.3.4 was installed.'];

    it('shows what a theme is, and installs it only when told to', async () => {
      const file = await make();
      expect(file.name).to.equal('dune-2.3.4.theme');
      await openReceiver();
      expect((await choose(file))[0]).to.equal('Ready to install');
      const { keyId } = await loadKey(store.keys.signWith);
      const facts = await page.locator('#facts dd').allInnerTexts();
      expect(facts).to.deep.equal(['Dune', '2.3.4', `${file.buffer.length} bytes`, keyId]);
      await roundTrip();
      expect(requests).to.deep.equal([]);

      // The second click must not land on "Pause".
      await button('Install').dblclick();
      expect(await outcome()).to.deep.equal(INSTALLED);
      expect(await page.getByRole('progressbar').getAttribute('value')).to.equal('1');
      const lines = requests.map(({ line }) => line.replace(/[\da-f]{64}/, 'ID'));
      expect(lines).to.deep.equal(['POST /uploads', 'POST /uploads', 'PATCH /uploads/ID']);
      const css = String(await installedFile('styles/theme.css'));
      expect(css).to.include('--theme: #c2410c;');
      expect(complaints).to.deep.equal([]);
    });

    it('shows the installed theme in its colour on a later visit', async () => {
      await offer(await fileOf(THEME));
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
      await says('Ready to install');
      await press('Tab');
      expect(await page.evaluate(() => document.activeElement!.id)).to.equal('go');
      // After a download, a driven Firefox presses no button by key. The next spec does that.
      await (browser === 'Chromium' ? press('Enter') : button('Install').click());
      expect(await outcome()).to.deep.equal(INSTALLED);
      expect(await page.evaluate(() => document.activeElement!.id)).to.equal('file');
    });

    it('installs on Enter', async () => {
      await openReceiver();
      await choose(await fileOf(THEME));
      await button('Install').press('Enter');
      await says('Installed');
    });

    it('takes one dropped file, and says so if there are more', async () => {
      const file = await fileOf(THEME);
      await openReceiver();
      await drop(file, file);
      const alert = page.getByRole('alert', { includeHidden: true });
      expect(await alert.textContent()).to.equal('Those are 2 files. Drop one at a time.');
      await drop(file);
      await button('Install').click();
      expect(await outcome()).to.deep.equal(INSTALLED);
      expect(await alert.textContent()).to.equal('');
    });

    // Only Chromium lets a spec drag something from the disk.
    if (browser === 'Chromium') {
      it('calls a dropped folder a folder', async () => {
        await openReceiver();
        const session = await page.context().newCDPSession(page);
        const files = [fileURLToPath(new URL('.', import.meta.url))];
        const data = { items: [], files, dragOperationsMask: 1 };
        for (const type of ['dragEnter', 'dragOver', 'drop'] as const) {
          await session.send('Input.dispatchDragEvent', { type, x: 300, y: 300, data });
        }
        await page.getByRole('alert').getByText('That is a folder.').waitFor();
      });
    }

    for (const [name, reason] of [
      ['Renamed video', /^This is an MP4 video, not a THEME package\.$/],
      ['Old version', /^Version 1\.4\.0 is too old\./],
      ['Forged', /^This package is signed by an unknown key/],
    ] as const) {
      it(`refuses the sample "${name}" with its reason, and sends none of it`, async () => {
        const file = await sample(name);
        await openReceiver();
        const [title, detail] = await choose(file);
        expect(title).to.equal('Refused here, with nothing sent');
        expect(detail).to.match(reason);
        await roundTrip();
        expect(requests).to.deep.equal([]);
      });
    }

    it('refuses a package whose version was edited, and sends none of it', async () => {
      const file = await sample('Old version');
      file.buffer.write('9.4.0', file.buffer.indexOf('1.4.0'));
      await openReceiver();
      expect((await choose(file))[1]).to.include("The sender's signature fails");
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

    it('takes a new theme after the server has restarted with new keys', async () => {
      await offer(await fileOf(OTHER));
      await restart();
      await install(await fileOf(THEME));
      expect(await outcome()).to.deep.equal(INSTALLED);
    });

    it('ends with the theme that was chosen last, though the first is slower', async () => {
      const slow = holdNextInstall();
      await openReceiver();
      await install(await fileOf(OTHER, { video: [new Uint8Array(3 * MiB), { level: 0 }] }));
      await slow.isHeld;
      await says('Installing');
      await install(await fileOf(THEME));
      expect(await outcome()).to.deep.equal(INSTALLED);
      slow.release();
      // An upload's bytes go when its handler has ended.
      await until(async () => !(await kept('uploads')).some((name) => /^[\da-f]{64}$/.test(name)));
      expect(await installed()).to.include(THEME);
      expect(JSON.parse(String(await installedFile('manifest.json')))).to.deep.equal(THEME);
      expect(await outcome()).to.deep.equal(INSTALLED);
    });

    describe('on a line that fails as an upload ends', () => {
      let line: Awaited<ReturnType<typeof startLine>>;
      let file: File;

      beforeEach(async () => {
        [line, file] = await Promise.all([startLine(store.url), fileOf(THEME)]);
        await openReceiver(line.origin);
      });
      afterEach(() => line.close());

      /** Resolves once the server has installed the file, and has answered. */
      async function installWhile(fault: 'isDown' | 'isMute') {
        const answered = new Promise((resolve) => {
          store.server.on('request', function onRequest(request, response) {
            if (request.method !== 'PATCH') return;
            store.server.off('request', onRequest);
            request.on('end', () => (line[fault] = true));
            resolve(once(response, 'finish'));
          });
        });
        await install(file);
        await answered;
      }

      it('says "Installed", and shows the theme, if the answer came through', async () => {
        await installWhile('isDown');
        await page.waitForSelector('#preview-name:text-is("Dune")');
        expect(await outcome()).to.deep.equal(INSTALLED);
      });

      it('learns of a lost answer when the line is back', async () => {
        await installWhile('isMute');
        line.isDown = true;
        line.cut();
        await says('Interrupted, trying again');
        line.mend();
        await says('Installed');
      });

      it('does not claim to have cancelled what was installed', async () => {
        await installWhile('isMute');
        await says('Installing');
        line.isDown = true;
        line.cut();
        await button('Pause').click();
        line.mend();
        await button('Cancel').click();
        await says('Nothing left to cancel');
        await page.waitForSelector('#preview-name:text-is("Dune")');
      });

      it("tells an earlier visit's outcome from a new one, and installs again", async () => {
        await installWhile('isMute');
        await page.goto('about:blank');
        line.mend();
        await openReceiver(line.origin);
        await install(await fileOf(OTHER));
        await says('Installed');

        await install(file);
        expect((await outcome())[0]).to.equal('Installed earlier');
        expect(await installed()).to.include(OTHER);
        await button('Install again').click();
        expect(await outcome()).to.deep.equal(INSTALLED);
        expect(await installed()).to.include(THEME);
      });
    });

    describe('with an upload that is half way', () => {
      const noise = randomBytes(24 * MiB);
      let file: File;
      let line: Awaited<ReturnType<typeof startLine>>;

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
        line.mend();
        await action();
        await page.waitForSelector('[data-tone=good]');
        const sent = requests.reduce((sum, { length }) => sum + length, 0);
        expect(sent).to.equal(file.buffer.length - offset);
        expectBytes(await installedFile('noise'), noise);
        expect(await page.getByRole('button', { name: /Pause|Resume|Cancel/ }).count()).to.equal(0);
        expect(complaints).to.deep.equal([]);
      }

      beforeEach(async () => {
        file = await fileOf(THEME, { noise: [noise, { level: 0 }] });
        line = await startLine(store.url, 4 * MiB);
        await openReceiver(line.origin);
        await install(file);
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
        await expectToResume(() => install(file));
      });

      it('has the server drop the part when cancelled, and then starts from nothing', async () => {
        await button('Cancel').press('Enter');
        expect((await outcome())[0]).to.equal('Cancelled');
        expect(await page.locator(':focus').getAttribute('id')).to.equal('file');
        expect(await kept('uploads')).to.deep.equal([]);

        requests.length = 0;
        line.mend();
        await install(file);
        expect(await outcome()).to.deep.equal(INSTALLED);
        const patches = requests.filter(({ line }) => line.startsWith('PATCH'));
        expect(patches.map(({ length }) => length)).to.deep.equal([file.buffer.length]);
      });

      it('has the server drop the part when another theme is installed', async () => {
        const id = requests.at(-1)!.line.slice(-64);
        expect(await kept('uploads')).to.include(id);
        await install(await fileOf(OTHER));
        await says('Installed');
        await until(async () => !(await kept('uploads')).includes(id));
      });

      it('says that the connection is lost, and goes on by itself', async () => {
        line.isDown = true;
        line.cut();
        await says('Interrupted, trying again');
        expect(await page.textContent('#status-detail')).to.include('The connection is lost.');
        line.mend();
        await says('Installed');
        expectBytes(await installedFile('noise'), noise);
      });

      it('says so too if the connection only falls silent', async () => {
        line.isMute = true;
        await says('Interrupted, trying again');
      });

      it('says so if the server cannot be told of a cancel', async () => {
        line.isDown = true;
        await button('Cancel').click();
        await says('Stopped, but not cancelled');
        line.mend();
        await button('Cancel').click();
        await says('Cancelled');
        expect(await kept('uploads')).to.deep.equal([]);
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

    it('brings each result into view on a narrow screen, with room for the longest name', async () => {
      const width = () => page.evaluate(() => document.documentElement.scrollWidth);
      const boxOf = (id: string) =>
        page.evaluate((id) => document.getElementById(id)!.getBoundingClientRect().toJSON(), id);
      async function expectInView(...ids: string[]) {
        expect(await width()).to.be.at.most(320);
        for (const id of ids) {
          const { top, bottom } = await boxOf(id);
          expect(top, id).to.be.at.least(0);
          expect(bottom, id).to.be.within(top + 1, 568);
        }
      }
      await page.setViewportSize({ width: 320, height: 568 });
      const file = await make({ ...THEME, name: 'W'.repeat(60) });
      await expectInView('status');
      await openReceiver();
      await choose({ ...file, buffer: Buffer.from('Not a theme at all, but a line of text.') });
      await expectInView('status');
      await choose(file);
      await expectInView('fact-name', 'status', 'go');
      expect((await boxOf('fact-name')).width).to.be.at.least(200);
      await button('Install').click();
      await says('Installed');
      await expectInView('status');
    });

    it("shows the maker's form in its preview after Back", async () => {
      await page.getByLabel('Name').fill(OTHER.name);
      await page.getByLabel('Colour').fill(OTHER.colour);
      await page.getByRole('link', { name: 'Receiver', exact: true }).click();
      await page.getByRole('heading', { name: 'Install a theme' }).waitFor();
      await page.evaluate(() => history.back());
      await page.waitForSelector('#preview-name:not(:empty):not(:text("No theme yet"))');
      await page.waitForLoadState();
      const name = await page.getByLabel('Name').inputValue();
      const colour = await page.getByLabel('Colour').inputValue();
      // Firefox does not fill in the form of a page that it may not store.
      if (browser === 'Chromium') expect({ ...OTHER, name, colour }).to.deep.equal(OTHER);
      expect(await page.textContent('#preview-name')).to.equal(name);
      expect(await page.getAttribute('#preview', 'style')).to.include(colour);
    });

    it('takes spaces around a version', async () => {
      expect((await make({ ...THEME, version: ' 2.3.4 ' })).name).to.equal('dune-2.3.4.theme');
    });

    it('downloads once for a double click', async function () {
      // Only in Chromium can a spec say which click of a series it makes.
      if (browser !== 'Chromium') this.skip();
      const asked: string[] = [];
      store.server.on(
        'request',
        ({ url }) => /^\/(package|samples)/.test(url!) && asked.push(url!),
      );
      for (const target of [button('Seal and download'), page.getByText('Old version')]) {
        await download(() => target.dblclick());
        // The second click may also come after the first download has ended.
        await page.mouse.down({ clickCount: 2 });
        await page.mouse.up({ clickCount: 2 });
      }
      await roundTrip();
      expect(asked).to.have.length(2);
    });
  });
});
