// Lets a spec say that it needs Unix. .mocharc.json loads this file, for its hooks.
import { existsSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

let running;

export const mochaHooks = {
  beforeEach() {
    running = this.currentTest;
  },
  afterEach() {
    running = undefined;
  },
};

export const isWindows = process.platform === 'win32';

/** On Windows, skips the spec that is running or, in the body of a `describe`, all of its specs. */
export function needsUnix() {
  if (isWindows) skipForLackOf('Unix');
}

/** The same where a folder cannot be linked. Windows lets anyone make a junction; Wine makes none. */
export function needsLinks() {
  if (isWindows && !canMakeJunction()) skipForLackOf('links to folders');
}

function canMakeJunction() {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-probe-'));
  try {
    symlinkSync(mkdtempSync(join(folder, 'target-')), join(folder, 'link'), 'junction');
    return existsSync(join(folder, 'link'));
  } catch {
    return false;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function skipForLackOf(what) {
  const saySo = (test) => (test.title += ` (skipped: it needs ${what})`);
  if (running) {
    saySo(running);
    running.skip();
  }
  globalThis.before(function () {
    this.test.parent.eachTest(saySo);
    this.skip();
  });
}
