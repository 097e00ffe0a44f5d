interface WarningProcess {
  emitWarning?(message: string, options: { type: string; code: string }): void;
}

const given = new Set<string>();

/**
 * Warns of something that works, but is unlikely to be what was meant. Each `code` is given once:
 * as a process warning where there are those, and otherwise on the console.
 */
export function warnOnce(code: string, message: string): void {
  if (given.has(code)) return;
  given.add(code);
  const host = Reflect.get(globalThis, 'process') as WarningProcess | undefined;
  if (host?.emitWarning) host.emitWarning(message, { type: 'SealpackWarning', code });
  else console.warn(`sealpack: ${message} [${code}]`);
}
