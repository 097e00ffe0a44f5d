import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './helpers.ts';
import { needsUnix } from './unix.js';

export const CLI = join(ROOT, JSON.parse(readFileSync(join(ROOT, 'package.json'))).bin.sealpack);

/** Starts a program. `done` resolves to how it ended and what it printed. */
export function start(command, args, { input, env, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } });
  const [out, err] = [[], []];
  child.stdout?.on('data', (part) => out.push(part));
  child.stderr?.on('data', (part) => err.push(part));
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);
  const printed = () => Buffer.concat(out).toString();
  const done = once(child, 'close').then(([status, signal]) => {
    return {
      status,
      signal,
      bytes: Buffer.concat(out),
      stdout: printed(),
      stderr: Buffer.concat(err).toString(),
    };
  });
  return { child, done, printed };
}

export const exec = (command, args, options) => start(command, args, options).done;

/** Runs the command. `args` is an array, or a line that is split at its spaces. */
export function sealpack(args, options) {
  return exec(process.execPath, [CLI, ...(Array.isArray(args) ? args : args.split(' '))], options);
}

/** Runs a shell line in which `sealpack` is the command. */
export function withCommand(line) {
  needsUnix();
  return `sealpack() { "${process.execPath}" "${CLI}" "$@"; }; ${line}`;
}
export const shell = (line, options) => exec('bash', ['-c', withCommand(line)], options);

/** Runs an ES module's text, in which `sealpack` can be imported. */
export function script(text, options = {}) {
  const args = [...(options.flags ?? []), '--input-type=module', '-e', text];
  return start(process.execPath, args, { cwd: ROOT, ...options });
}
