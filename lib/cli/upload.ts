import type { Command } from 'commander';

export const addUploadCommand: (program: Command) => void = () => undefined;
