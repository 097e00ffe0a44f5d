import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect } from 'chai';
import { exec } from './cli.ts';
import { ROOT } from './helpers.ts';

// What `npm run` and git hooks set would lead a child back to the checkout.
const OF_THE_CHECKOUT = /^(npm_config_local_prefix|NODE_PATH|GIT_(DIR|INDEX_FILE|WORK_TREE))$/;
const env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => OF_THE_CHECKOUT.test(name))
      .map((name) => [name, undefined]),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => folder !== tool(''))
    .join(delimiter),
};

/** One of the checkout's development tools. */
export function tool(name) {
  return join(ROOT, 'node_modules', '.bin', name);
}

export const attempt = (cwd, command, ...args) => exec(command, args, { cwd, env });

/** Runs a program that must succeed, and resolves to what it printed. */
export async function succeed(cwd, command, ...args) {
  const { status, stdout, stderr } = await attempt(cwd, command, ...args);
  expect(status, `${command} ${args.join(' ')}\n${stdout}${stderr}`).to.equal(0);
  return stdout;
}

/**
 * Makes a git repository of the checkout's files, committed or not. Packing rebuilds dist/, which
 * must not happen under other specs' feet.
 */
export async function snapshot(folder) {
  const listed = await succeed(ROOT, 'git', 'ls-files', '-z', '-co', '--exclude-standard');
  for (const name of listed.split('\0')) {
    if (name && existsSync(join(ROOT, name))) cpSync(join(ROOT, name), join(folder, name));
  }
  const settings = ['user.name=Spec', 'user.email=spec@example.com', 'commit.gpgSign=false'];
  const git = (...args) => succeed(folder, 'git', ...settings.flatMap((s) => ['-c', s]), ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '-m', 'Snapshot');
}

/** Packs a snapshot with the checkout's compiler, and resolves to the tarball's path. */
export async function pack(folder) {
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const printed = await succeed(folder, 'npm', 'pack', '--silent');
  return join(folder, printed.trim().split('\n').at(-1));
}

/** Makes a project that has nothing but `packages`. */
export async function install(folder, ...packages) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  await add(folder, ...packages);
}

/** Installs more packages in a project. */
export function add(folder, ...packages) {
  const flags = ['--no-audit', '--no-fund', '--no-update-notifier', '--prefer-offline'];
  return succeed(folder, 'npm', 'install', ...flags, ...packages);
}
