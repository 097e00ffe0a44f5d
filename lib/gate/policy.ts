// What a gate decides. An adapter brings a request's bytes, runs the handler and sends the answer.
import { decryption, inspection, type FileKeys, type UnlockHints } from '../core/decrypt.js';
import type { Operation, StartedPackage } from '../core/operation.js';
import type { Backend } from '../crypto/backend.js';
import { fault, SealpackError } from '../errors.js';
import type { Header } from '../types.js';
import { requireOptions } from '../util/arguments.js';
import type { ByteReader } from '../util/byte-reader.js';
import type { Call } from './call.js';
import { CheckDeadline } from './deadlines.js';
import { gateSettings, type Bounds, type CommonGateOptions, type GateSettings } from './options.js';
import {
  decodeLength,
  encodeRefusal,
  PREFLIGHT_HEADER,
  PREFLIGHT_PASSED,
  type Answer,
  type Handled,
  type Verdict,
} from './protocol.js';

type Accepted = StartedPackage<Header>;

/** What is known of a package at its end. */
export interface Ending extends Verdict {
  /** Only if it has passed its checks. */
  readonly header?: Header | undefined;
  /** How much of the package was read. */
  readonly bytes: number;
}

/** One gate's rules. It keeps nothing of any request. `R` is the adapter's kind of request. */
export class Policy<R> {
  readonly bounds: Bounds;
  readonly #open: Operation<Header>;
  readonly #settings: GateSettings<R>;

  /** @throws TypeError or RangeError for wrong options. */
  constructor(backend: Backend, options: CommonGateOptions<R>) {
    requireOptions(options);
    this.#open = (options.decrypt === false ? inspection : decryption)(backend, options);
    this.#settings = gateSettings(options);
    this.bounds = this.#settings.bounds;
  }

  /**
   * An upload in one request, or a preflight, from its first byte to its outcome. It never rejects.
   *
   * @param handle - Runs the application's handler.
   */
  async serve<H extends Handled>(
    call: Call<R>,
    handle: (accepted: Accepted) => Promise<H>,
  ): Promise<Answer | H> {
    let header: Header | undefined;
    const report = ({ status, code }: Verdict) =>
      this.report(call, { status, code, header, bytes: call.input.received });
    try {
      const accepted = await this.accept(call);
      if (call.httpHeader(PREFLIGHT_HEADER) !== undefined) return PREFLIGHT_PASSED;
      header = accepted.header;
      const handled = await handle(accepted);
      void handled.verdict.then(report);
      return handled;
    } catch (error) {
      const refusal = this.refuse(error, call.request);
      report(refusal);
      return refusal;
    }
  }

  /** Runs every check on the header that a request starts with. The body waits to be asked for. */
  async accept(call: Call<R>, fileKeys?: FileKeys): Promise<Accepted> {
    try {
      const accepted = await this.check(call.input.reader, call, packageLengthOf(call), fileKeys);
      call.input.headerArrived();
      return accepted;
    } catch (error) {
      throw isForm(error, call) ? notAForm(error) : error;
    }
  }

  /** The same checks on the header in `reader`. They end if the call's client leaves. */
  check(
    reader: ByteReader,
    call: Call<R>,
    packageLength: number | undefined,
    fileKeys?: FileKeys,
  ): Promise<Accepted> {
    return call.input.watch(this.#checks(reader, call, { packageLength, fileKeys }));
  }

  /** The same for a package that is stored whole, which is dealt with even if its client has left. */
  checkStored(
    reader: ByteReader,
    call: Call<R>,
    packageLength: number,
    fileKeys: FileKeys,
  ): Promise<Accepted> {
    return new CheckDeadline(this.bounds).run(
      this.#checks(reader, call, { packageLength, fileKeys }),
    );
  }

  /** The answer to an error. `onError` hears of those that the client may not. It never throws. */
  refuse(error: unknown, request: R): Answer {
    const answer = encodeRefusal(error);
    if (answer.status === 500) void this.#tellOnError(error, request);
    return answer;
  }

  /** Tells `onOutcome` how a package ended. It never throws. */
  report({ request, context }: Call<R>, { status, code, header, bytes }: Ending): void {
    const { onOutcome } = this.#settings;
    if (!onOutcome) return;
    const outcome = {
      accepted: status < 400,
      status,
      code,
      header: header && loggable(header),
      bytes,
      context,
    };
    new Promise((resolve) => resolve(onOutcome(outcome))).catch((error: unknown) =>
      this.#tellOnError(error, request),
    );
  }

  #checks(reader: ByteReader, { context }: Call<R>, { packageLength, fileKeys }: UnlockHints) {
    // Not a spread, which would ask for the signal at once.
    return (deadline: CheckDeadline) =>
      this.#open(reader, Object.assign(deadline, { packageLength, fileKeys, context }));
  }

  async #tellOnError(error: unknown, request: R): Promise<void> {
    const { onError = log } = this.#settings;
    try {
      await onError(error, request);
    } catch (failure) {
      log(new AggregateError([error, failure], '"onError" failed in its turn.'));
    }
  }
}

/**
 * The length that a request states for its package.
 *
 * @throws SealpackError `SIZE_MISMATCH` for one that is no number.
 */
function packageLengthOf({ httpHeader, isWholeBody }: Call): number | undefined {
  const isPreflight = httpHeader(PREFLIGHT_HEADER) !== undefined;
  const name = isPreflight ? PREFLIGHT_HEADER : 'content-length';
  const length = isPreflight || isWholeBody ? httpHeader(name) : undefined;
  return length === undefined ? undefined : decodeLength(length, name);
}

/** An outcome is made to be logged, so its private metadata shows only to one who asks by name. */
function loggable(header: Header): Header {
  if (!header.privateMetadata) return header;
  return Object.freeze(
    Object.defineProperty({ ...header }, 'privateMetadata', { enumerable: false }),
  );
}

/** A URL-encoded type proves nothing: curl gives it to any file. */
function isForm(error: unknown, { httpHeader, isWholeBody }: Call): boolean {
  const isNoPackage = error instanceof SealpackError && error.code === 'ERR_SEALPACK_NOT_A_PACKAGE';
  const type = httpHeader('content-type') ?? '';
  return isNoPackage && isWholeBody && /^multipart\/form-data\s*;/i.test(type);
}

function notAForm(cause: unknown): SealpackError {
  const remedy = "Send the file itself as the request's body.";
  return fault('NOT_A_PACKAGE', `This is a multipart form, not a package. ${remedy}`, { cause });
}

function log(error: unknown): void {
  console.error('sealpack: an error in an upload gate:', error);
}
