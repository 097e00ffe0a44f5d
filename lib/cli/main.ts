#!/usr/bin/env node
import { CommanderError } from 'commander';
import { obeySignals } from '../node/fs/remove-on-exit.js';
import { buildProgram } from './program.js';
import { describeError, UsageError } from './terminal/report.js';
import { writeStdout } from './io/stdio.js';

/** Resolves to the exit status. */
async function run(): Promise<number> {
  const program = buildProgram();
  // Commander would not notice that the help or the version could not be written.
  let text = '';
  for (const command of [program, ...program.commands]) {
    command.configureOutput({ writeOut: (more) => (text += more) });
  }
  try {
    await program.parseAsync();
    return 0;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    await writeStdout(text);
    return error.exitCode === 0 ? 0 : 2;
  }
}

obeySignals();
// CommonJS has no top-level await. Were the event loop to run dry first, that would be no success.
process.exitCode = 1;
run().then(
  (status) => (process.exitCode = status),
  (error: unknown) => {
    process.stderr.write(`sealpack: ${describeError(error)}\n`);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  },
);
