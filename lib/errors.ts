/**
 * The stable codes of {@link SealpackError}. A later release may add to them. Two groups recur in
 * the documentation of readers:
 *
 * - **Header errors:** `INVALID_KEY`, `NOT_A_PACKAGE`, `UNSUPPORTED_VERSION`, `WRONG_FLAG`,
 *   `MALFORMED_HEADER`, `LIMIT_EXCEEDED`, `TRUNCATED`, `UNTRUSTED_SIGNER`, `HEADER_TAMPERED`,
 *   `NO_MATCHING_KEY` and `REJECTED`.
 * - **Body errors:** `BODY_TAMPERED`, `TRUNCATED`, `SIZE_MISMATCH` and `LIMIT_EXCEEDED`.
 */
export type ErrorCode = `ERR_SEALPACK_${Fault}`;

/** A code without its prefix. */
export type Fault =
  | 'NOT_A_PACKAGE'
  | 'WRONG_FLAG'
  | 'UNSUPPORTED_VERSION'
  | 'MALFORMED_HEADER'
  | 'LIMIT_EXCEEDED'
  | 'INVALID_KEY'
  | 'NO_MATCHING_KEY'
  | 'UNTRUSTED_SIGNER'
  | 'HEADER_TAMPERED'
  | 'BODY_TAMPERED'
  | 'TRUNCATED'
  | 'SIZE_MISMATCH'
  | 'REJECTED'
  | 'SAME_FILE'
  | 'TIMEOUT'
  | 'UPLOAD_FAILED'
  | 'BAD_ARCHIVE';

interface Details {
  offset?: number;
  status?: number;
  cause?: unknown;
}

/**
 * A refused package or key. Test `code`; the message is for people, and holds no secret.
 *
 * @example
 * validate(header) {
 *   if (header.metadata.version !== '2') {
 *     throw new SealpackError('ERR_SEALPACK_REJECTED', 'Export this theme again as version 2.');
 *   }
 * }
 */
export class SealpackError extends Error {
  override readonly name = 'SealpackError';
  readonly code: ErrorCode;
  /** With `BODY_TAMPERED`: where in the package the failing chunk or segment starts. */
  declare readonly offset?: number;
  /** From `upload()`: the HTTP status with which the server refused. */
  declare readonly status?: number;

  /**
   * @param code - What a program tests.
   * @param message - For people. A gate sends it to the client.
   * @param details - `offset`, `status`, and the `cause` that this error wraps.
   */
  constructor(code: ErrorCode, message: string, details?: Details) {
    super(message, details && 'cause' in details ? { cause: details.cause } : undefined);
    this.code = code;
    if (details?.offset !== undefined) this.offset = details.offset;
    if (details?.status !== undefined) this.status = details.status;
  }

  /** @internal An application may have two copies of sealpack, and each has its own class. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
    const isError = Object.prototype.toString.call(value) === '[object Error]';
    // A subclass has no copies. To name the class in here would make bundlers rename it.
    if (Object.getPrototypeOf(this) !== Error || !isError) return false;
    const { name, code } = value as { name: unknown; code: unknown };
    return name === 'SealpackError' && typeof code === 'string';
  }
}

/** A {@link SealpackError}, from its code without the prefix. */
export function fault(name: Fault, message: string, details?: Details): SealpackError {
  return new SealpackError(`ERR_SEALPACK_${name}`, message, details);
}
