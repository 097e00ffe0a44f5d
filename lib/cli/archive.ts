import type { Command } from 'commander';

export const addArchiveCommands: (program: Command) => void = () => undefined;
