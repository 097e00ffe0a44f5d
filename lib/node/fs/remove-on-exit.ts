// The one exit hook. It listens only while there is something to remove, and briefly after that.
//
// signal-exit does not serve: it replaces `process.emit`, lets a `once` handler of the application
// go unnoticed, and loses a signal that comes just before it stops listening (see `standDown`).
import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { removeTreeNow } from './remove-tree.js';

const IS_WINDOWS = process.platform === 'win32';
/** Windows reports these, for a closed console and for Ctrl+Break, but cannot raise them. */
const NOT_RAISED: NodeJS.Signals[] = IS_WINDOWS ? ['SIGHUP', 'SIGBREAK'] : [];
const SIGNALS = new Set<NodeJS.Signals>(['SIGINT', 'SIGTERM', 'SIGHUP', ...NOT_RAISED]);
/** Outputs that end within this time of each other are a series, and the hook stays between them. */
const SERIES_MS = 500;

const paths = new Set<string>();
let isListening = false;
let lastEnd = -Infinity;
let seriesTimer: NodeJS.Timeout | undefined;

/** The first process of a container: the system spares it any signal that it does not handle. */
const isInit = () => process.pid === 1;

/**
 * Removes a file, or a folder with its content, if the process exits or dies of a signal before the
 * returned function is called. What a signal does stays the application's choice: this never keeps
 * a process alive, and ends one only where nothing else listens.
 *
 * Create the path synchronously, beside this call: the thread pool could create it after its removal.
 */
export function removeOnExit(path: string): () => Promise<void> {
  paths.add(path);
  isListening = true;
  updateListeners();
  return async () => {
    if (paths.delete(path) && paths.size === 0) await standDown();
  };
}

/** For a command: a signal then ends it in a container too, whatever it is doing. */
export function obeySignals(): void {
  if (isInit()) for (const signal of SIGNALS) process.on(signal, exitAsIfKilled);
}

/**
 * Node catches a signal at once, delivers it at the event loop's next poll, and drops it if its
 * listener has gone by then. So the hook leaves only straight after a poll, and never within a
 * series. It cannot stay for good: no signal would then end a process that is stuck in a loop.
 */
async function standDown(): Promise<void> {
  const isSeries = performance.now() - lastEnd < SERIES_MS;
  lastEnd = performance.now();
  clearTimeout(seriesTimer);
  if (!isSeries) return stopListening();
  seriesTimer = setTimeout(() => void stopListening(), SERIES_MS).unref();
  // The caller may block now, and then end. A signal that came meanwhile must still be delivered.
  void afterPoll();
}

async function stopListening(): Promise<void> {
  const end = lastEnd;
  await afterPoll();
  if (paths.size > 0 || lastEnd !== end) return;
  isListening = false;
  updateListeners();
}

/** The first of these may come before the next poll, and the second cannot. */
async function afterPoll(): Promise<void> {
  await setImmediate();
  await setImmediate();
}

function updateListeners(): void {
  for (const signal of SIGNALS) {
    if (!isListening) process.off(signal, onSignal);
    else if (!process.listeners(signal).includes(onSignal))
      process.prependListener(signal, onSignal);
  }
  process.off('exit', removeAll);
  if (isListening) process.on('exit', removeAll);
}

function onSignal(signal: NodeJS.Signals): void {
  const isAlone = process.listenerCount(signal) === 1;
  // While this still listens, a second signal cannot cut the removal short.
  if (isAlone) removeAll();
  // Step aside: other libraries also count listeners to decide whether to exit.
  process.off(signal, onSignal);
  if (isAlone) {
    if (isInit() || NOT_RAISED.includes(signal)) exitAsIfKilled(signal);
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

function exitAsIfKilled(signal: NodeJS.Signals): void {
  process.exit(128 + constants.signals[signal]);
}

function removeAll(): void {
  for (const path of paths) removeTreeNow(path);
}
