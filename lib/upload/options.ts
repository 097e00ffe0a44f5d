import type { SealpackError } from '../errors.js';
import type { Header, Metadata, ReadOptions, RunOptions } from '../types.js';
import { requireInteger } from '../util/arguments.js';

const CHUNK_SIZE = 32 * 1024 * 1024;
const RETRY_DELAYS = [100, 500, 1000, 2000, 4000, 8000, 15_000, 30_000, 30_000, 30_000];

/**
 * What an upload is doing: `checking` the file, here and at the gate; `sending` it; `retrying`
 * after a failure; or waiting while the gate is `processing` what it has received.
 */
export type UploadStatus =
  | { phase: 'checking' | 'sending' | 'processing'; retryIn?: undefined; cause?: undefined }
  | {
      phase: 'retrying';
      /** Milliseconds until the next try. */
      retryIn: number;
      /** What went wrong. It has `status` if there was an answer. */
      cause: SealpackError;
    };

/** The options of `upload`. The reading options are for its local check. */
export interface UploadOptions<M = Metadata> extends ReadOptions<Header<M>>, RunOptions {
  /** Called when the local check has passed, before any request. */
  onHeader?: ((header: NoInfer<Header<M>>) => void) | undefined;
  /** Called at each change of phase, and at each retry. */
  onStatus?: ((status: UploadStatus) => void) | undefined;
  /** For the preflight, and for an upload in one request. Default `POST`. */
  method?: string | undefined;
  /** Sent with every request. */
  headers?: Record<string, string> | undefined;
  /** Whether to send cookies to another origin. */
  withCredentials?: boolean | undefined;
  /** Set to `false` for a server that is not a gate. The file then goes in one request. */
  preflight?: boolean | undefined;
  /** The most bytes in one request to a resumable gate. Default 32 MiB. */
  chunkSize?: number | undefined;
  /**
   * The most milliseconds to wait before each new try at a resumable gate. The list starts again
   * whenever the upload advances. Default: ten tries in about two minutes.
   */
  retryDelays?: readonly number[] | undefined;
}

/** Checks and copies the options that set the pace of a resumable upload. */
export function paceOf<M>({
  chunkSize = CHUNK_SIZE,
  retryDelays = RETRY_DELAYS,
}: UploadOptions<M>) {
  if (requireInteger(chunkSize, 'chunkSize') === 0) {
    throw new RangeError('"chunkSize" must be at least 1.');
  }
  if (!Array.isArray(retryDelays)) throw new TypeError('"retryDelays" must be an array.');
  const delays = retryDelays.map((delay) => requireInteger(delay, 'retryDelays', 2 ** 31 - 1));
  return { chunkSize, retryDelays: delays };
}
