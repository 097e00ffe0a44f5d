// Starts a browser that the system installed. Plain JavaScript, because bench/ uses it too.
import { accessSync, constants, readlinkSync, statSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { chromium, firefox } from 'playwright-core';

// Playwright's own settings leave these sources of background traffic on.
const FIREFOX_PREFERENCES = {
  'app.normandy.enabled': false,
  'app.shield.optoutstudies.enabled': false,
  'app.update.auto': false,
  'browser.discovery.enabled': false,
  'browser.region.network.url': '',
  'browser.region.update.enabled': false,
  'browser.topsites.contile.enabled': false,
  'dom.push.connection.enabled': false,
  'extensions.blocklist.enabled': false,
  'extensions.systemAddon.update.enabled': false,
  'messaging-system.rsexperimentloader.enabled': false,
  'network.captive-portal-service.enabled': false,
  'network.dns.disablePrefetch': true,
  'network.proxy.type': 0,
  'network.trr.mode': 5,
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
  'toolkit.telemetry.enabled': false,
  'toolkit.telemetry.server': '',
  'toolkit.telemetry.unified': false,
};

const BROWSERS = {
  Chromium: {
    driver: chromium,
    programs: ['chromium', 'chromium-browser'],
    profileLock: 'SingletonLock',
    options: {
      // Chromium refuses to run its sandbox as root.
      chromiumSandbox: process.getuid?.() !== 0,
      args: [
        '--disable-gpu',
        '--disable-quic',
        '--no-proxy-server',
        '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
      ],
    },
  },
  Firefox: {
    driver: firefox,
    programs: ['firefox-esr', 'firefox'],
    profileLock: 'lock',
    options: {
      // This channel speaks WebDriver BiDi to a stock Firefox; the default needs a patched build.
      channel: 'moz-firefox',
      // Under a driver Firefox would record a stack for each promise, which it does for no user.
      firefoxUserPrefs: { ...FIREFOX_PREFERENCES, 'javascript.options.asyncstack': false },
      // Without this, a release build ignores `services.settings.server`.
      env: { ...process.env, MOZ_REMOTE_SETTINGS_DEVTOOLS: '1' },
    },
  },
};

/** The names that the functions below take. */
export const BROWSER_NAMES = Object.keys(BROWSERS);

function isProgram(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The program that the variable CHROMIUM or FIREFOX names, or else that browser on PATH. */
export function findBrowser(name) {
  const chosen = process.env[name.toUpperCase()];
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  const onPath = (program) => folders.map((folder) => resolve(folder, program));
  const candidates = chosen
    ? [resolve(chosen), ...onPath(chosen)]
    : BROWSERS[name].programs.flatMap(onPath);
  return candidates.find(isProgram);
}

function launchOptions(name) {
  const executablePath = findBrowser(name);
  if (!executablePath) throw new Error(`${name} is not on PATH or named by ${name.toUpperCase()}.`);
  return { ...BROWSERS[name].options, executablePath };
}

/** Resolves to Playwright's `Browser`. Each of its pages has storage of its own. */
export function launchBrowser(name, options = {}) {
  return BROWSERS[name].driver.launch({ ...launchOptions(name), ...options });
}

/**
 * Starts a browser on the profile in `folder`, so that its storage is on disk, as a user's is.
 * Resolves to Playwright's `BrowserContext`, whose `close()` ends the browser, and to the id of the
 * browser's main process, from which all its others descend.
 */
export async function launchWithProfile(name, folder) {
  const { driver, profileLock } = BROWSERS[name];
  const context = await driver.launchPersistentContext(folder, launchOptions(name));
  // Playwright hides the process, but both browsers lock a profile with a link that ends in its id.
  const [pid] = /\d+$/.exec(readlinkSync(join(folder, profileLock)));
  return { context, pid: Number(pid) };
}
