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
export function isCausedBy(error: unknown, name: 'TypeError' | 'NotSupportedError'): boolean {
  return isRecord(error) && (error.name === name || isCausedBy(error.cause, name));
}
