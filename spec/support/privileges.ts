import { spawnSync } from 'node:child_process';
import { needsUnix } from './unix.js';

/** Skips a suite where the system refuses this shell line, as it may for a user or in a container. */
export function onlyWhereAllowed(line: string): void {
  needsUnix();
  before(function () {
    if (spawnSync('sh', ['-c', line]).status !== 0) this.skip();
  });
}
