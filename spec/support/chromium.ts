import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { chromium, type Browser, type Page } from 'playwright-core';
import { needs } from './needs.ts';

const NAMES = ['chromium', 'chromium-browser'];
// Playwright's own flags already turn off updates, sync and other background traffic.
const FLAGS = ['--disable-gpu', '--disable-quic'];

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The program that CHROMIUM names, or else Chromium on PATH. */
export function findChromium(): string | undefined {
  const { CHROMIUM, PATH = '' } = process.env;
  const folders = PATH.split(delimiter).filter(Boolean);
  const onPath = (name: string) => folders.map((folder) => resolve(folder, name));
  const candidates = CHROMIUM ? [resolve(CHROMIUM), ...onPath(CHROMIUM)] : NAMES.flatMap(onPath);
  return candidates.find(isProgram);
}

/** Gives the enclosing `describe` a browser, and returns a function that opens a page for one spec. */
export function useChromium(): () => Promise<Page> {
  let browser: Browser | undefined;
  before(async function () {
    const executablePath = findChromium();
    needs(this, 'Chromium (on PATH, or named by CHROMIUM)', executablePath);
    browser = await chromium.launch({ executablePath, args: FLAGS });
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
