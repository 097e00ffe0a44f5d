import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { start } from '../../support/cli.ts';
import { listen, until } from '../../support/helpers.ts';
import { needs } from '../../support/needs.ts';

const exists = (program) => !spawnSync(program, ['--help']).error;

/** The driver cannot choose a port and say which. */
async function freePort() {
  const server = createServer();
  const port = await listen(server);
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Gives the enclosing `describe` a window of WebKitGTK, which it drives over WebDriver. */
export function useWebKit() {
  let home, screen, driver, origin, session;

  async function command(method, path, body?) {
    const response = await fetch(`${origin}${path}`, { method, body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) expect.fail(`${value.error}: ${value.message}`);
    return value;
  }

  before(async function () {
    this.timeout(120_000);
    needs(this, 'webkit2gtk-driver', exists('WebKitWebDriver'));
    needs(this, 'xvfb', exists('Xvfb'));

    // WebKitGTK has no headless mode.
    screen = start('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp']);
    await until(() => screen.printed().endsWith('\n'));

    home = mkdtempSync(join(tmpdir(), 'sealpack-webkit-'));
    const env = { HOME: home, DISPLAY: `:${screen.printed().trim()}`, NO_AT_BRIDGE: '1' };
    const port = await freePort();
    origin = `http://127.0.0.1:${port}`;
    // In a process group of its own, so that the browser's processes can be ended with it.
    const options = { env, detached: true, stdio: 'ignore' };
    driver = start('WebKitWebDriver', ['--host=127.0.0.1', `--port=${port}`], options);
    await until(() => command('GET', '/status').catch(() => false));

    const capabilities = {
      alwaysMatch: { proxy: { proxyType: 'direct' }, timeouts: { script: 120_000 } },
    };
    session = `/session/${(await command('POST', '/session', { capabilities })).sessionId}`;
  });

  after(async () => {
    if (driver) process.kill(-driver.child.pid, 'SIGKILL');
    screen?.child.kill();
    await Promise.all([driver?.done, screen?.done]);
    if (home) rmSync(home, { recursive: true, maxRetries: 5 });
  });

  return {
    open: (url) => command('POST', `${session}/url`, { url }),

    /** Calls an async function that the page has as a global. Arguments and result are JSON. */
    async call(name, ...args) {
      // As text, since WebDriver would turn each undefined into null.
      const script = `return ${name}(...JSON.parse(arguments[0])).then(
        (value) => JSON.stringify({ value }),
        (error) => JSON.stringify({ failure: [error, error.stack, error.cause].join('\\n') }),
      )`;
      const body = { script, args: [JSON.stringify(args)] };
      const { value, failure } = JSON.parse(await command('POST', `${session}/execute/sync`, body));
      if (failure) expect.fail(failure);
      return value;
    },
  };
}
