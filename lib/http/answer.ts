import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import { SealpackError, type ErrorCode } from '../errors.js';

export interface Linger {
  readonly lingerBytes: number;
  readonly lingerTimeout: number;
}

export interface Answer {
  readonly status: number;
  /** For `application/problem+json`. */
  readonly problem?: object;
}

// Every other code is 422.
const STATUSES: Partial<Record<ErrorCode, number>> = {
  ERR_SEALPACK_UNTRUSTED_SIGNER: 403,
  ERR_SEALPACK_TIMEOUT: 408,
  ERR_SEALPACK_LIMIT_EXCEEDED: 413,
  ERR_SEALPACK_NOT_A_PACKAGE: 415,
  ERR_SEALPACK_WRONG_FLAG: 415,
  ERR_SEALPACK_UNSUPPORTED_VERSION: 415,
  // The server's own faults, of which a client learns nothing.
  ERR_SEALPACK_INVALID_KEY: 500,
  ERR_SEALPACK_SAME_FILE: 500,
  ERR_SEALPACK_UPLOAD_FAILED: 500,
};

export function refusal(error: unknown): Answer {
  const status = error instanceof SealpackError ? (STATUSES[error.code] ?? 422) : 500;
  const problem = { title: STATUS_CODES[status], status };
  if (status === 500) return { status, problem };
  const { code, message } = error as SealpackError;
  return { status, problem: { ...problem, detail: message, code, message } };
}

/** Answers so that a client that is still sending gets to read it. */
export function answer(
  request: IncomingMessage,
  response: ServerResponse,
  { status, problem }: Answer,
  bounds: Linger,
): void {
  const body = problem ? JSON.stringify(problem) : '';
  const isUnread = !request.complete;
  response.writeHead(status, {
    ...(problem && {
      'content-type': 'application/problem+json',
      'content-length': Buffer.byteLength(body),
      'x-content-type-options': 'nosniff',
    }),
    ...(isUnread && { connection: 'close' }),
    'cache-control': 'no-store',
  });
  if (isUnread) {
    // Not end(): Node would close at once, and closing on unread data resets the connection.
    response.flushHeaders();
    response.write(body);
    request.once('end', () => response.end());
  } else {
    response.end(body);
  }
  linger(request, bounds);
}

/** Discards a bounded part of what is left of a request, then waits, then hangs up. */
export function linger(request: IncomingMessage, { lingerBytes, lingerTimeout }: Linger): void {
  const { socket } = request;
  request.unpipe();
  if (request.complete || socket.destroyed) {
    request.resume();
    return;
  }

  const timer = setTimeout(() => socket.destroy(), lingerTimeout);
  const stop = () => {
    clearTimeout(timer);
    socket.off('close', stop);
  };
  socket.on('close', stop);
  request.on('end', stop);

  let discarded = 0;
  request.on('data', (bytes: Buffer) => {
    discarded += bytes.length;
    if (discarded > lingerBytes) request.pause();
  });
  request.resume();
}
