// What a gate and its clients say to each other over HTTP. Both sides of each message are here.
import { fault, SealpackError, type ErrorCode } from '../errors.js';
import { isRecord } from '../util/arguments.js';
import { utf8, type Bytes } from '../util/bytes.js';

/**
 * The HTTP request header that marks a preflight. Its value is the length of the whole package, in
 * decimal, and the request's body is the package's header alone.
 */
export const PREFLIGHT_HEADER = 'sealpack-preflight';

/** How a package has fared. It is accepted if `status` is below 400. */
export interface Verdict {
  readonly status: number;
  /** The code of the `SealpackError` behind a refusal. */
  readonly code?: ErrorCode | undefined;
}

/** An answer for an adapter to send. The resumable gate's has `Headers`. */
export interface Answer<H = Readonly<Record<string, string>>> extends Verdict {
  readonly headers: H;
  /** Text where the gate speaks, and bytes where a handler does. */
  readonly body: string | Bytes;
}

export type AnyAnswer = Answer | Answer<Headers>;

/** In place of an {@link Answer}, where the handler's own goes out as it is. */
export interface Handled {
  /** Resolves once it is known. The handler's answer, or the body, may still be under way. */
  readonly verdict: Promise<Verdict>;
}

/** The longest reason of an application's own that a client's error quotes. */
const MAX_QUOTED = 300;

const TITLES = {
  403: 'Forbidden',
  408: 'Request Timeout',
  413: 'Payload Too Large',
  415: 'Unsupported Media Type',
  422: 'Unprocessable Entity',
  500: 'Internal Server Error',
};

const STATUSES: Record<ErrorCode, keyof typeof TITLES> = {
  ERR_SEALPACK_UNTRUSTED_SIGNER: 403,
  ERR_SEALPACK_TIMEOUT: 408,
  ERR_SEALPACK_LIMIT_EXCEEDED: 413,
  ERR_SEALPACK_NOT_A_PACKAGE: 415,
  ERR_SEALPACK_WRONG_FLAG: 415,
  ERR_SEALPACK_UNSUPPORTED_VERSION: 415,
  ERR_SEALPACK_MALFORMED_HEADER: 422,
  ERR_SEALPACK_NO_MATCHING_KEY: 422,
  ERR_SEALPACK_HEADER_TAMPERED: 422,
  ERR_SEALPACK_BODY_TAMPERED: 422,
  ERR_SEALPACK_TRUNCATED: 422,
  ERR_SEALPACK_SIZE_MISMATCH: 422,
  ERR_SEALPACK_REJECTED: 422,
  ERR_SEALPACK_BAD_ARCHIVE: 422,
  // The server's own faults, of which a client learns nothing.
  ERR_SEALPACK_INVALID_KEY: 500,
  ERR_SEALPACK_SAME_FILE: 500,
  ERR_SEALPACK_UPLOAD_FAILED: 500,
};

/** The answer to a preflight whose header is accepted. */
export const PREFLIGHT_PASSED: Answer = {
  status: 204,
  headers: { 'cache-control': 'no-store' },
  body: '',
};

/** The status for an error. An application's own code, in a `SealpackError`, is a 422. */
export function statusOf(error: unknown): keyof typeof TITLES {
  if (!(error instanceof SealpackError)) return 500;
  return Object.hasOwn(STATUSES, error.code) ? STATUSES[error.code] : 422;
}

/** The verdict where a handler answers with `status`. A failed body is no success, whatever it says. */
export function verdictOf(status: number, failure: { error: unknown } | undefined): Verdict {
  if (!failure) return { status };
  const refusal = encodeRefusal(failure.error);
  return { status: status >= 400 ? status : refusal.status, code: refusal.code };
}

/** An error as problem JSON (RFC 9457). */
export function encodeRefusal(error: unknown): Answer {
  const status = statusOf(error);
  const { code, message } = error instanceof SealpackError ? error : {};
  const reason = status === 500 ? {} : { detail: message, code, message };
  const body = JSON.stringify({ title: TITLES[status], status, ...reason });
  const headers = {
    'content-type': 'application/problem+json',
    'content-length': String(utf8(body).length),
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  };
  return { status, code, headers, body };
}

/** The error that a failed answer stands for: `UPLOAD_FAILED`, unless it has a gate's reason. */
export async function decodeRefusal(response: Response): Promise<SealpackError> {
  const { status, headers } = response;
  const text = await response.text().catch(() => '');
  const { code, message, detail, error } = fieldsOf(text);
  if (isErrorCode(code) && typeof message === 'string') {
    return new SealpackError(code, message, { status });
  }
  const plain = /^text\/plain/i.test(headers.get('content-type') ?? '') && text.trim();
  const reason = [detail, message, error, plain].find((it) => typeof it === 'string');
  // A handler's own refusal is meant for the user. What a failing server says is not.
  const isQuoted = status < 500 && reason && reason.length <= MAX_QUOTED;
  const quote = isQuoted ? ` It said: ${JSON.stringify(reason)}` : '';
  return fault('UPLOAD_FAILED', `The server answered with status ${status}.${quote}`, { status });
}

function fieldsOf(json: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(json);
    return isRecord(value) ? value : {};
  } catch {
    return {};
  }
}

/** A later release's gate may have codes that this one lacks, so the prefix decides. */
function isErrorCode(code: unknown): code is ErrorCode {
  return typeof code === 'string' && code.startsWith('ERR_SEALPACK_');
}

/**
 * The package's length, from the value of the HTTP header `name`.
 *
 * @throws SealpackError `SIZE_MISMATCH` unless it is a decimal number.
 */
export function decodeLength(value: string, name: string): number {
  if (/^\d+$/.test(value)) return Math.min(Number(value), Number.MAX_SAFE_INTEGER);
  throw fault('SIZE_MISMATCH', `"${name}" must be the package's length in bytes.`);
}
