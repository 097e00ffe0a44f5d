// What a gate decides. An adapter brings a request's bytes, runs the handler and sends the answer.
import { decryption, inspection } from '../core/decrypt.js';
import type { Operation, StartedPackage } from '../core/operation.js';
import type { Backend } from '../crypto/backend.js';
import { fault, SealpackError } from '../errors.js';
import type { Header } from '../types.js';
import { requireOptions } from '../util/arguments.js';
import type { ClientInput } from './deadlines.js';
import { gateSettings, type Bounds, type CommonGateOptions, type GateSettings } from './options.js';
import { decodeLength, encodeRefusal, PREFLIGHT_HEADER, type Answer } from './protocol.js';

/** What a request's HTTP headers say of the package in it. */
export interface Claims {
  readonly isPreflight?: boolean | undefined;
  readonly packageLength?: number | undefined;
  /** Given only where the package should be the request's whole body. */
  readonly contentType?: string | undefined;
}

/**
 * Reads the claims of an upload in one request, or of a preflight.
 *
 * @param httpHeader - Gives a request header by its name in lower case.
 * @param isWholeBody - False where the package is a part of the body, such as a form's file.
 * @throws SealpackError `SIZE_MISMATCH` for a length that is no number.
 */
export function claimsOf(
  httpHeader: (name: string) => string | null | undefined,
  isWholeBody = true,
): Claims {
  const isPreflight = httpHeader(PREFLIGHT_HEADER) != null;
  const name = isPreflight ? PREFLIGHT_HEADER : 'content-length';
  const length = isPreflight || isWholeBody ? httpHeader(name) : undefined;
  return {
    isPreflight,
    packageLength: length == null ? undefined : decodeLength(length, name),
    contentType: isWholeBody ? (httpHeader('content-type') ?? undefined) : undefined,
  };
}

/** One gate's rules. It keeps nothing of any request. `R` is the adapter's kind of request. */
export class Policy<R> {
  readonly bounds: Bounds;
  /** Checks a package from any reader, with no deadline: one that is already stored, say. */
  readonly open: Operation<Header>;
  readonly #onError: NonNullable<GateSettings<R>['onError']>;

  /** @throws TypeError or RangeError for wrong options. */
  constructor(backend: Backend, options: CommonGateOptions<R>) {
    requireOptions(options);
    this.open = (options.decrypt === false ? inspection : decryption)(backend, options);
    const { bounds, onError = log } = gateSettings(options);
    this.bounds = bounds;
    this.#onError = onError;
  }

  /** Runs every check on the header that `input` starts with. The body waits to be asked for. */
  async accept(input: ClientInput, claims: Claims): Promise<StartedPackage<Header>> {
    try {
      const accepted = await this.open(input.reader, { packageLength: claims.packageLength });
      input.headerArrived();
      return accepted;
    } catch (error) {
      throw isForm(error, claims) ? notAForm(error) : error;
    }
  }

  /** The answer to an error. `onError` hears of those that the client may not. It never throws. */
  refuse(error: unknown, request: R): Answer {
    const answer = encodeRefusal(error);
    if (answer.status === 500) void this.#report(error, request);
    return answer;
  }

  async #report(error: unknown, request: R): Promise<void> {
    const onError = this.#onError;
    try {
      await onError(error, request);
    } catch (failure) {
      log(new AggregateError([error, failure], '"onError" failed in its turn.'));
    }
  }
}

/** A URL-encoded type proves nothing: curl gives it to any file. */
function isForm(error: unknown, { contentType = '' }: Claims): boolean {
  const isNoPackage = error instanceof SealpackError && error.code === 'ERR_SEALPACK_NOT_A_PACKAGE';
  return isNoPackage && /^multipart\/form-data\s*;/i.test(contentType);
}

function notAForm(cause: unknown): SealpackError {
  const remedy = "Send the file itself as the request's body.";
  return fault('NOT_A_PACKAGE', `This is a multipart form, not a package. ${remedy}`, { cause });
}

function log(error: unknown): void {
  console.error('sealpack: an upload failed with status 500:', error);
}
