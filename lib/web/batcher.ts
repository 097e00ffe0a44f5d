import { ByteBuffer } from '../util/byte-buffer.js';
import type { Bytes } from '../util/bytes.js';

/** One segment's worth. More calls to WebCrypto at once are no faster. */
const BATCH_LENGTH = 512 * 1024;

/**
 * Joins the writes that arrive while an earlier one is being dealt with. Firefox reads a file in
 * small pieces and runs WebCrypto on other threads, and without this each would wait for the other.
 */
export class Batcher {
  readonly #send: (bytes: Bytes) => Promise<void>;
  #gathered = new ByteBuffer();
  #spare = new ByteBuffer();
  #sending: Promise<void> | undefined;
  #written = 0;

  /** @param send - Resolves once it no longer needs the bytes. It never rejects. */
  constructor(send: (bytes: Bytes) => Promise<void>) {
    this.#send = send;
  }

  /** Resolves once the bytes are no longer needed. Write again only after that. */
  async write(bytes: Bytes): Promise<void> {
    while (this.#sending && this.#gathered.length + bytes.length > BATCH_LENGTH) {
      await this.#sending;
    }
    // The first writes wait for their outcome, so a refused header fails the one that brought it.
    const isEarly = this.#written < BATCH_LENGTH;
    this.#written += bytes.length;
    if (isEarly || bytes.length > BATCH_LENGTH) return this.#send(bytes);
    this.#gathered.fill(bytes, BATCH_LENGTH);
    this.#sending ??= this.#sendGathered();
  }

  /** Resolves once all that was written has been sent. */
  async flush(): Promise<void> {
    while (this.#sending) await this.#sending;
  }

  async #sendGathered(): Promise<void> {
    const batch = this.#gathered;
    [this.#gathered, this.#spare] = [this.#spare, batch];
    await this.#send(batch.bytes);
    batch.drop(batch.length);
    this.#sending = this.#gathered.length > 0 ? this.#sendGathered() : undefined;
  }
}
