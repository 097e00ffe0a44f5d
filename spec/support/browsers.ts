import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import type { Browser, Page } from 'playwright-core';
import { until } from './helpers.ts';
import { BROWSER_NAMES, findBrowser, launchBrowser } from './launch-browser.js';
import { needs } from './needs.ts';

export type BrowserName = 'Chromium' | 'Firefox';

const downloadFolders = new Map<Browser, string>();

/** Gives the enclosing `describe` a browser, and returns a function that opens a page for one spec. */
export function useBrowser(name: BrowserName): () => Promise<Page> {
  let browser: Browser | undefined;
  before(async function () {
    this.timeout(120_000);
    needs(this, `${name} (on PATH, or named by ${name.toUpperCase()})`, findBrowser(name));
    const downloadsPath = mkdtempSync(join(tmpdir(), 'sealpack-downloads-'));
    browser = await launchBrowser(name, { downloadsPath });
    downloadFolders.set(browser!, downloadsPath);
  });
  afterEach(() => Promise.all(browser?.contexts().map((context) => context.close()) ?? []));
  after(async () => {
    await browser?.close();
    if (browser) rmSync(downloadFolders.get(browser)!, { recursive: true });
  });

  return async () => {
    const page = await browser!.newPage();
    page.setDefaultTimeout(20_000);
    // tsx wraps named functions in this helper, also those that are sent to the page.
    await page.addInitScript('globalThis.__name = (named) => named');
    return page;
  };
}

/** The file that the browser saves after `action`. */
export async function downloaded(page: Page, action: () => Promise<unknown>) {
  const browser = page.context().browser()!;
  if (browser.browserType().name() === 'chromium') {
    const [saved] = await Promise.all([page.waitForEvent('download'), action()]);
    return { name: saved.suggestedFilename(), buffer: readFileSync(await saved.path()) };
  }
  // Playwright reports no download of Firefox's that is not a navigation, so watch its folder.
  const folder = downloadFolders.get(browser)!;
  const sizeOf = (name: string) => statSync(join(folder, name), { throwIfNoEntry: false })?.size;
  await action();
  await until(() => {
    const names = readdirSync(folder);
    return names.length === 1 && !names[0].endsWith('.part') && sizeOf(names[0]);
  });
  const [name] = readdirSync(folder);
  const buffer = readFileSync(join(folder, name));
  rmSync(join(folder, name));
  return { name, buffer };
}

/** Declares the same specs once for each browser, under "in Chromium" and "in Firefox". */
export function inEachBrowser(
  declareSpecs: (newPage: () => Promise<Page>, name: BrowserName) => void,
): void {
  for (const name of BROWSER_NAMES as BrowserName[]) {
    describe(`in ${name}`, () => declareSpecs(useBrowser(name), name));
  }
}

/** All of `sealpack/web` as one script, which sets the global `sealpack`. */
export async function bundleWeb(): Promise<string> {
  const { outputFiles } = await build({
    stdin: {
      contents: "import * as web from 'sealpack/web'; globalThis.sealpack = web;",
      resolveDir: fileURLToPath(new URL('.', import.meta.url)),
    },
    bundle: true,
    write: false,
    platform: 'browser',
    format: 'iife',
    minify: true,
  });
  return outputFiles[0].text;
}
