import { rmSync } from 'node:fs';
import { constants } from 'node:os';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const paths = new Set<string>();

/** The first process of a container: the system spares it any signal that it does not handle. */
const isInit = () => process.pid === 1;

/**
 * Removes a file, or a folder with its content, if the process exits or dies of a signal before the
 * returned function is called. What a signal does stays the application's choice: this never keeps
 * a process alive, and ends one only where nothing else listens.
 */
export function removeOnExit(path: string): () => void {
  paths.add(path);
  updateListeners();
  return () => {
    paths.delete(path);
    updateListeners();
  };
}

/** For a command: a signal then ends it in a container too, whatever it is doing. */
export function obeySignals(): void {
  if (isInit()) for (const signal of SIGNALS) process.on(signal, exitAsIfKilled);
}

function exitAsIfKilled(signal: NodeJS.Signals): void {
  process.exit(128 + constants.signals[signal]);
}

function updateListeners(): void {
  process.off('exit', removeAll);
  if (paths.size > 0) process.on('exit', removeAll);
  for (const signal of SIGNALS) {
    if (paths.size === 0) process.off(signal, onSignal);
    else if (!process.listeners(signal).includes(onSignal))
      process.prependListener(signal, onSignal);
  }
}

function onSignal(signal: NodeJS.Signals): void {
  const isAlone = process.listenerCount(signal) === 1;
  // While this still listens, a second signal cannot cut the removal short.
  if (isAlone) removeAll();
  // Step aside: other libraries also count listeners to decide whether to exit.
  process.off(signal, onSignal);
  if (isAlone) {
    if (isInit()) exitAsIfKilled(signal);
    process.kill(process.pid, signal);
    return;
  }
  // The last of them may leave and raise the signal again, which must then come here.
  const stepIn = () => {
    if (process.listenerCount(signal) === 0) process.on(signal, onSignal);
  };
  process.on('removeListener', stepIn);
  process.nextTick(() => {
    process.off('removeListener', stepIn);
    updateListeners();
  });
}

function removeAll(): void {
  for (const path of paths) {
    try {
      rmSync(path, { recursive: true, force: true });
    } catch {
      // The others must still go, and the process must still end.
    }
  }
}
