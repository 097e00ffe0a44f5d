// The options that all gates share, and their checks.
import type { ErrorCode } from '../errors.js';
import type { Header, Limits, Metadata, ReadHeaderOptions } from '../types.js';
import { optionalFunction, requireInteger, requireOptions } from '../util/arguments.js';

/** How one package ended at a gate. */
export interface Outcome<M = Metadata, C = unknown> {
  /** Whether the handler took it: `status` is below 400. */
  readonly accepted: boolean;
  /** The answer's HTTP status. Where a handler's success was broken off, that of the failure. */
  readonly status: number;
  /** The code of the `SealpackError` behind a refusal, if there was one. */
  readonly code: ErrorCode | undefined;
  /** The header, if it passed its checks. JSON and logs leave its `privateMetadata` out. */
  readonly header: Header<M> | undefined;
  /** How much of the package was read. */
  readonly bytes: number;
  /** The `context` of the call. */
  readonly context: C;
}

/** The options of every gate: `R` is its kind of request, `M` the metadata and `C` the context. */
export interface CommonGateOptions<R, M = Metadata, C = unknown> extends ReadHeaderOptions<M, C> {
  /** `maxSize` is required. */
  limits: Limits & { maxSize: number };
  /** With `false` the gate needs no key, and an upload's `body` is the package itself. */
  decrypt?: boolean | undefined;
  /** Milliseconds for the header to arrive, and for each callback's `signal`. Default 10,000. */
  headerTimeout?: number | undefined;
  /** Milliseconds that the body may pause. Default 30,000. */
  stallTimeout?: number | undefined;
  /** Bytes to read and discard after a refusal. Default 1 MiB. */
  lingerBytes?: number | undefined;
  /** Milliseconds that a refused client has to read its answer. Default 2,000. */
  lingerTimeout?: number | undefined;
  /**
   * The longest remainder to read and discard where an upload is refused after its header was
   * accepted. Default 64 MiB, or `lingerBytes` if that is given.
   */
  drainBytes?: number | undefined;
  /** Milliseconds for that remainder to arrive. Default 60,000. */
  drainTimeout?: number | undefined;
  /** Hears of each error behind a 500. Default: `console.error`. */
  onError?: ((error: unknown, request: R) => void) | undefined;
  /**
   * Hears once of each package that is accepted or refused, and of each refused preflight. Nothing
   * waits for it, and it changes no answer: what it throws goes to `onError`.
   */
  onOutcome?: ((outcome: Outcome<NoInfer<M>, C>) => unknown) | undefined;
}

/** The options of a gate that must be told whose packages it takes. */
export interface StrictGateOptions<R, M = Metadata, C = unknown> extends CommonGateOptions<
  R,
  M,
  C
> {
  /** The senders to accept, or `'anyone'`. */
  signedBy: NonNullable<ReadHeaderOptions<M, C>['signedBy']>;
}

const DEFAULT_BOUNDS = {
  headerTimeout: 10_000,
  stallTimeout: 30_000,
  lingerBytes: 2 ** 20,
  lingerTimeout: 2_000,
  drainBytes: 64 * 2 ** 20,
  drainTimeout: 60_000,
};
/** A timer with a longer delay fires at once. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** How much of its time and bandwidth a gate gives to one request. */
export type Bounds = Readonly<typeof DEFAULT_BOUNDS>;

/** What a gate has besides the reading options. */
export interface GateSettings<R> {
  readonly bounds: Bounds;
  readonly onError: ((error: unknown, request: R) => unknown) | undefined;
  readonly onOutcome: ((outcome: Outcome) => unknown) | undefined;
}

/** @throws TypeError or RangeError for wrong options. */
export function gateSettings<R>(options: CommonGateOptions<R>): GateSettings<R> {
  const limits = options.limits as Limits | undefined;
  if (limits?.maxSize === undefined) {
    throw new TypeError('A gate needs "limits.maxSize": the largest content to accept, in bytes.');
  }
  const bound = (name: keyof Bounds, fallback = DEFAULT_BOUNDS[name]) =>
    requireInteger(options[name] ?? fallback, name, LONGEST_DELAY);
  return {
    onError: optionalFunction(options.onError, 'onError'),
    onOutcome: optionalFunction(options.onOutcome, 'onOutcome'),
    bounds: {
      headerTimeout: bound('headerTimeout'),
      stallTimeout: bound('stallTimeout'),
      lingerBytes: bound('lingerBytes'),
      lingerTimeout: bound('lingerTimeout'),
      drainBytes: bound('drainBytes', options.lingerBytes),
      drainTimeout: bound('drainTimeout'),
    },
  };
}

/** @throws TypeError unless the options say whose packages to accept. */
export function requireSignedBy(options: Pick<ReadHeaderOptions, 'signedBy'>): void {
  requireOptions(options);
  if (options.signedBy !== undefined) return;
  throw new TypeError(
    `This gate needs "signedBy": the sender's public key, or 'anyone' to accept unsigned packages.`,
  );
}
