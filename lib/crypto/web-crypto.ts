import { isRecord } from '../util/arguments.js';

/** @throws TypeError where the platform hides WebCrypto, which is no fault of a key or a package. */
export function requireWebCrypto(): void {
  if ((crypto as Partial<Crypto>).subtle) return;
  throw new TypeError(
    'sealpack needs WebCrypto: serve this page over HTTPS. In a test, use an environment that has ' +
      'crypto.subtle, such as "node".',
  );
}

/** Whether an error, or any that it wraps, has this name. Unlike a class, it holds across realms. */
export function isCausedBy(
  error: unknown,
  name: 'TypeError' | 'NotSupportedError' | 'OperationError',
): boolean {
  return isRecord(error) && (error.name === name || isCausedBy(error.cause, name));
}

/** Runs a step that makes a key. WebKitGTK fails to make a 25519 key that starts with a zero byte. */
export async function retryingNewKey<T>(step: () => Promise<T>): Promise<T> {
  for (let retries = 4; ; retries--) {
    try {
      return await step();
    } catch (error) {
      if (retries === 0 || !isCausedBy(error, 'OperationError')) throw error;
    }
  }
}
