// What the caller of `upload()` is told on the way: progress, and each change of phase.
import { optionalFunction } from '../util/arguments.js';
import type { UploadOptions, UploadStatus } from './options.js';

/** Once a callback has thrown, every method throws that error, which ends the upload. */
export class Watcher {
  readonly #onProgress: UploadOptions['onProgress'];
  readonly #onStatus: UploadOptions['onStatus'];
  readonly #total: number;
  #reported = 0;
  #phase: UploadStatus['phase'] | undefined;
  #thrown: { error: unknown } | undefined;

  constructor(options: Pick<UploadOptions, 'onProgress' | 'onStatus'>, total: number) {
    this.#onProgress = optionalFunction(options.onProgress, 'onProgress');
    this.#onStatus = optionalFunction(options.onStatus, 'onStatus');
    this.#total = total;
  }

  get wantsStatus(): boolean {
    return this.#onStatus !== undefined;
  }

  get wantsProgress(): boolean {
    return this.wantsStatus || this.#onProgress !== undefined;
  }

  /** The gate can be reached, and this much of the file has gone to it. */
  sent(bytes: number): void {
    const isWhole = bytes === this.#total;
    if (!isWhole) this.status({ phase: 'sending' });
    this.progress(bytes);
    if (isWhole) this.status({ phase: 'processing' });
  }

  /** After a failure `bytes` goes back a little, which the caller is spared. */
  progress(bytes: number): void {
    const isNew = bytes > this.#reported;
    if (isNew) this.#reported = bytes;
    this.#tell(() => isNew && this.#onProgress?.({ bytes, total: this.#total }));
  }

  /** Each retry is news, since it has its own delay and cause. */
  status(status: UploadStatus): void {
    const isNew = status.phase !== this.#phase || status.phase === 'retrying';
    this.#phase = status.phase;
    this.#tell(() => isNew && this.#onStatus?.(status));
  }

  /**
   * Shows a connection as lost while its request still waits.
   *
   * @returns The function that takes this back.
   */
  doubt(status: UploadStatus): () => void {
    const phase = this.#phase;
    if (phase === undefined || phase === 'retrying') return () => undefined;
    this.status(status);
    return () => {
      if (this.#phase === 'retrying') this.status({ phase });
    };
  }

  throwIfFailed(): void {
    if (this.#thrown) throw this.#thrown.error;
  }

  #tell(call: () => unknown): void {
    this.throwIfFailed();
    try {
      call();
    } catch (error) {
      this.#thrown = { error };
      throw error;
    }
  }
}
