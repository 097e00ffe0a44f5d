import type { IncomingMessage } from 'node:http';
import type { DataStore, Locker } from '@tus/server';
import type { StrictGateOptions } from '../gate/options.js';
import type { Metadata } from '../types.js';
import { isRecord, refuseMisspelt } from '../util/arguments.js';
import { QueueLocker } from './locks.js';
import type { ReadableStore } from './stores/index.js';

/** The options of `createGate`: those of every gate, and these. */
export interface GateOptions<M = Metadata, C = unknown> extends StrictGateOptions<
  IncomingMessage | Request,
  M,
  C
> {
  /** The path at which clients reach the gate, such as `/uploads`. Each upload has one below it. */
  path: string;
  /**
   * Where uploads wait until they are whole: a `FileStore` or an `S3Store`, say. It must hold
   * nothing else, because the gate removes what has expired. If it has no expiry, it is given one
   * of a day.
   */
  store: ReadableStore;
  /** Keeps two requests off one upload. The default serves one process; several must share one. */
  locker?: Locker | undefined;
  /** The origins whose pages may upload. Default: any, without cookies. */
  allowedOrigins?: readonly string[] | undefined;
  /** Whether the pages of `allowedOrigins` may send cookies. */
  allowedCredentials?: boolean | undefined;
}

/** What the resumable gate has besides the policy of every gate. */
export interface TusSettings {
  /** With no slash at its end. */
  readonly path: string;
  readonly store: ReadableStore;
  readonly locker: Locker;
  readonly allowedOrigins: readonly string[] | undefined;
  readonly allowedCredentials: boolean;
}

/** The default locker goes with the store, so that two gates in a process can share that. */
const lockers = new WeakMap<DataStore, Locker>();

/** @throws TypeError for wrong options. */
export function tusSettings(options: GateOptions): TusSettings {
  refuseMisspelt(options, { allowedOrigins: /^allow(ed)?origins?$/ });
  const { path, store, locker, allowedOrigins, allowedCredentials } = options;
  if (typeof path !== 'string' || !/^\/(?!\/)[!-~]*$/.test(path) || /[?#\\]/.test(path)) {
    throw new TypeError(`"path" must be the path of the gate's URL, such as "/uploads".`);
  }
  if (!hasMethods(store, 'getUpload', 'write', 'read')) {
    throw new TypeError('"store" must be a tus store that has read(), such as a FileStore.');
  }
  if (locker !== undefined && !hasMethods(locker, 'newLock')) {
    throw new TypeError('"locker" must be a tus locker: an object that has newLock().');
  }
  if (allowedOrigins !== undefined && !isListOfOrigins(allowedOrigins)) {
    throw new TypeError('"allowedOrigins" must be an array of origins, as "https://example.com".');
  }
  if (allowedCredentials && !allowedOrigins) {
    throw new TypeError('"allowedCredentials" needs "allowedOrigins": the pages that you trust.');
  }

  const ownLocker = lockers.get(store) ?? new QueueLocker();
  lockers.set(store, ownLocker);
  return {
    path: path.replace(/\/+$/, ''),
    store,
    locker: locker ?? ownLocker,
    allowedOrigins: allowedOrigins && [...allowedOrigins],
    allowedCredentials: allowedCredentials === true,
  };
}

function hasMethods(value: unknown, ...names: string[]): boolean {
  return isRecord(value) && names.every((name) => typeof value[name] === 'function');
}

function isListOfOrigins(value: unknown): boolean {
  const isOrigin = (item: unknown) =>
    typeof item === 'string' && /^[\w+.-]+:\/\/[^/*]+$/.test(item);
  return Array.isArray(value) && value.every(isOrigin);
}
