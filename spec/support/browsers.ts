import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import type { Browser, Page } from 'playwright-core';
import { BROWSER_NAMES, findBrowser, launchBrowser } from './launch-browser.js';
import { needs } from './needs.ts';

export type BrowserName = 'Chromium' | 'Firefox';

/** Gives the enclosing `describe` a browser, and returns a function that opens a page for one spec. */
export function useBrowser(name: BrowserName): () => Promise<Page> {
  let browser: Browser | undefined;
  before(async function () {
    this.timeout(120_000);
    needs(this, `${name} (on PATH, or named by ${name.toUpperCase()})`, findBrowser(name));
    browser = await launchBrowser(name);
  });
  afterEach(() => Promise.all(browser?.contexts().map((context) => context.close()) ?? []));
  after(() => browser?.close());

  return async () => {
    const page = await browser!.newPage();
    page.setDefaultTimeout(20_000);
    // tsx wraps named functions in this helper, also those that are sent to the page.
    await page.addInitScript('globalThis.__name = (named) => named');
    return page;
  };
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
