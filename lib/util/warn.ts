interface WarningProcess {
  emitWarning?(message: string, options: { type: string; code: string }): void;
}

const given = new Set<string>();

/**
 * Warns of something that works, but is unlikely to be what was meant. It is a process warning
 * where there are those, and otherwise goes to the console.
 *
 * @param subject - Each is warned of once. By default, each `code` is.
 */
export function warnOnce(code: string, message: string, subject = code): void {
  if (given.has(subject)) return;
  given.add(subject);
  const host = Reflect.get(globalThis, 'process') as WarningProcess | undefined;
  if (host?.emitWarning) host.emitWarning(message, { type: 'SealpackWarning', code });
  else console.warn(`sealpack: ${message} [${code}]`);
}
