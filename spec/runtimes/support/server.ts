import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { start } from '../../support/cli.ts';
import { until } from '../../support/helpers.ts';
import { GATE_OPTIONS } from './gate-specs.ts';
import { inProject, QUIET } from './project.ts';

/**
 * Runs project/handler.js for the enclosing `describe`. `command` gives a program and its
 * arguments; the program prints `"port": N` once it listens.
 */
export function useServer(command) {
  let running, origin;

  before(async () => {
    writeFileSync(inProject('gate-options.js'), `export default ${JSON.stringify(GATE_OPTIONS)};`);
    const [program, ...args] = await command();
    running = start(program, args, { cwd: inProject(), env: QUIET });
    const port = () => /"port": ?(\d+)\D/.exec(running.printed())?.[1];
    await until(() => port() || running.child.exitCode !== null);
    if (!port()) expect.fail((await running.done).stderr);
    origin = `http://127.0.0.1:${port()}`;
  });

  after('it has reported no error', async () => {
    if (!running) return;
    running.child.kill('SIGKILL');
    expect((await running.done).stderr).to.equal('');
  });

  return {
    url: (path) => new URL(path, origin),

    /** Returns a function that calls one of project/operations.js with an entry point. */
    caller:
      (entry) =>
      async (operation, ...args) => {
        const body = JSON.stringify({ entry, operation, args });
        const response = await fetch(origin, { method: 'POST', body });
        if (!response.ok) expect.fail(await response.text());
        return response.json();
      },
  };
}
