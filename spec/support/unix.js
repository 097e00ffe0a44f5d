// Lets a spec say that it needs Unix. .mocharc.json loads this file, for its hooks.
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
  if (!isWindows) return;
  const saySo = (test) => (test.title += ' (skipped: it needs Unix)');
  if (running) {
    saySo(running);
    running.skip();
  }
  globalThis.before(function () {
    this.test.parent.eachTest(saySo);
    this.skip();
  });
}
