// npm test [-- MOCHA_ARGUMENT...]: runs mocha under c8.
import { spawnSync } from 'node:child_process';

// Windows skips the specs that need Unix, so coverage is shown there, but not demanded.
const threshold = process.platform === 'win32' ? ['--check-coverage=false'] : [];
// Both by their files: Wine's cmd ends npm's batch files early, with success and nothing run.
const c8 = ['node_modules/c8/bin/c8.js', ...threshold];
const mocha = ['node_modules/mocha/bin/mocha.js', 'spec', '--parallel', '--jobs', '3'];

const args = [...c8, process.execPath, ...mocha, ...process.argv.slice(2)];
process.exitCode = spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;
