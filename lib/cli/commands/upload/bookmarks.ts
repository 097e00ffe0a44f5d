// The command's unfinished uploads: a small file for each, which only its user can read.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Bookmarks } from '../../../upload/bookmarks.js';
import { describeError } from '../../terminal/report.js';

function folder(): string {
  const { XDG_STATE_HOME, LOCALAPPDATA } = process.env;
  const state = [XDG_STATE_HOME, LOCALAPPDATA].find(Boolean) ?? join(homedir(), '.local', 'state');
  return join(state, 'sealpack', 'uploads');
}

export const fileBookmarks: Bookmarks = {
  get(name) {
    try {
      return new URL(readFileSync(join(folder(), name), 'utf8')).href;
    } catch {
      return undefined;
    }
  },

  set(name, url) {
    try {
      mkdirSync(folder(), { recursive: true, mode: 0o700 });
      writeFileSync(join(folder(), name), url, { mode: 0o600 });
    } catch (error) {
      warn('A later run could not resume this upload.', error);
    }
  },

  delete(name) {
    try {
      if (this.get(name)) rmSync(join(folder(), name), { force: true });
    } catch (error) {
      warn('A later run may take this upload for its own.', error);
    }
  },
};

function warn(consequence: string, error: unknown): void {
  const remedy = 'Set XDG_STATE_HOME to a folder that can be written.';
  process.stderr.write(`sealpack: ${consequence} ${describeError(error)} ${remedy}\n`);
}
