import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { sealpack, shell, start, withCommand } from './cli.ts';
import { until, useFolder } from './helpers.ts';
import { key, recipients, signedBy, signWith, stranger, to } from './keys.ts';
import { needs } from './needs.ts';
import { needsUnix } from './unix.js';

export const TEXT = 'Meet me at noon.\n';

const FILES = {
  in: TEXT,
  'server.key': key,
  'server.pub': to,
  'other.key': recipients.x25519.privateKey,
  'other.pub': recipients.x25519.publicKey,
  'maker.key': signWith,
  'maker.pub': signedBy,
  'stranger.pub': stranger.ed25519.publicKey,
};

/** Gives each test a folder with the file `in` and some keys, and runs the command there. */
export function useCommand() {
  const path = useFolder();
  const write = (name, content) => writeFileSync(path(name), content);
  beforeEach(() => {
    for (const [name, content] of Object.entries(FILES)) write(name, content);
  });
  return {
    path,
    write,
    read: (name) => readFileSync(path(name)),
    /** The names that were not there at the start. */
    added: () =>
      readdirSync(path())
        .filter((name) => !(name in FILES))
        .sort(),
    cli: (args, options) => sealpack(args, { cwd: path(), ...options }),
    sh: (line, options) => shell(line, { cwd: path(), ...options }),
    terminal: (line, ...dialogue) => onTerminal(line, path(), dialogue),
  };
}

export function expectSuccess(result) {
  expect(result.stderr).to.equal('');
  expect(result.status).to.equal(0);
  return result;
}

/** The command said why in one line, which leaves no room for a stack trace, and gave no output. */
export function expectExit(result, status, message) {
  expect(result.stderr).to.match(/^sealpack: \P{Cc}+\n$/u);
  expect(result.stderr).to.match(message);
  expect(result.status).to.equal(status);
  expect(result.stdout).to.equal('');
  return result;
}

/** Call it in a suite that uses `terminal`. */
export function needsTerminal() {
  needsUnix();
  before(function () {
    const { stdout } = spawnSync('script', ['--version']);
    needs(this, "util-linux's script", String(stdout).includes('util-linux'));
  });
}

/** Runs a shell line on a pseudo-terminal, and types each `[question, keys]` once it is asked. */
async function onTerminal(line, cwd, dialogue) {
  const { child, done, printed } = start('script', ['-qec', withCommand(line), '/dev/null'], {
    cwd,
    input: null,
    env: { SHELL: 'bash' },
  });
  try {
    let answered = 0;
    for (const [question, keys] of dialogue) {
      await until(() => printed().includes(question, answered));
      answered = printed().indexOf(question, answered) + question.length;
      child.stdin.write(keys);
    }
  } catch (error) {
    child.kill('SIGKILL');
    throw error;
  }
  const { status, stdout } = await done;
  return { status, screen: stdout.replaceAll('\r\n', '\n') };
}
