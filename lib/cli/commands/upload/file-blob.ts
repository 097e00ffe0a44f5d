// An open file as a Blob. Node's own `openAsBlob` gets the size of a file over 4 GiB wrong.
import { fstatSync, type BigIntStats } from 'node:fs';
import { fault } from '../../../errors.js';
import type { RegularFile } from '../../../node/fs/input.js';

/** A file that must stay as it was when it was opened. */
export class OpenFile {
  /** Why it could not be read. `fetch` would report that as a failure of the network. */
  failure: Error | undefined;
  readonly size: number;
  readonly #path: string;
  readonly #file: RegularFile;
  readonly #stats: BigIntStats;

  constructor(path: string, file: RegularFile, stats: BigIntStats) {
    this.size = file.size;
    this.#path = path;
    this.#file = file;
    this.#stats = stats;
  }

  async read(offset: number, length: number): Promise<ArrayBuffer> {
    if (this.failure) throw this.failure;
    try {
      const memory = new Uint8Array(length);
      const filled = await this.#file.readInto(memory, offset);
      const { mtimeNs, size } = fstatSync(this.#file.fd, { bigint: true });
      const isSame = mtimeNs === this.#stats.mtimeNs && size === this.#stats.size;
      if (isSame && filled.length === length) return memory.buffer;
      throw fault('UPLOAD_FAILED', `${this.#path} changed during the upload. Run this again.`);
    } catch (error) {
      if (error instanceof Error) this.failure = error;
      throw error;
    }
  }
}

/** A range of a file, with the part of a Blob's interface that `upload` uses. */
export class FileBlob extends Blob {
  override readonly size: number;
  readonly #file: OpenFile;
  readonly #start: number;

  constructor(file: OpenFile, start = 0, size = file.size) {
    super();
    this.size = size;
    this.#file = file;
    this.#start = start;
  }

  override slice(start = 0, end = this.size): FileBlob {
    const clamp = (at: number) => Math.max(0, Math.min(at < 0 ? this.size + at : at, this.size));
    const size = Math.max(0, clamp(end) - clamp(start));
    return new FileBlob(this.#file, this.#start + clamp(start), size);
  }

  override arrayBuffer(): Promise<ArrayBuffer> {
    return this.#file.read(this.#start, this.size);
  }
}
