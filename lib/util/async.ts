/** A value now, or a promise of one. */
export type Eventually<T> = T | Promise<T>;

/**
 * Settles as `work` does, or at once on abort: a KMS, a `validate` or a pipe may never answer.
 *
 * @param release - Gets a result that comes after the abort, such as a file to close.
 */
export async function abortable<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  release?: (late: T) => unknown,
): Promise<T> {
  if (!signal) return work;
  const aborted = deferred<never>();
  const abort = () => aborted.reject(signal.reason);
  if (signal.aborted) abort();
  signal.addEventListener('abort', abort);
  try {
    return await Promise.race([aborted.promise, work]);
  } catch (error) {
    work.then(release).catch(() => undefined);
    throw error;
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

/** Runs `load` on first use and keeps its result. After a failure, the next use tries again. */
export function lazy<T>(load: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () =>
    (result ??= load().catch((error: unknown) => {
      result = undefined;
      throw error;
    }));
}

/** A promise with the functions that settle it. */
export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (reason: unknown) => void;
}

/** Its rejection counts as handled: nobody has to look at it. */
export function deferred<T>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<T>((...settle) => ([resolve, reject] = settle));
  promise.catch(() => undefined);
  return { promise, resolve, reject };
}
