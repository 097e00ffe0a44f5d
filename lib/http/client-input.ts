import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { fault, type SealpackError } from '../errors.js';
import type { Bytes } from '../util/bytes.js';

export interface Deadlines {
  readonly headerTimeout: number;
  readonly stallTimeout: number;
}

/**
 * A client's bytes, under deadlines. Only time spent waiting for the client counts, so a slow
 * `validate` or disk never looks like a stall. Unlike `pipeline`, it never destroys the request:
 * the client is still owed an answer.
 */
export class ClientInput implements AsyncIterable<Bytes> {
  readonly #request: IncomingMessage;
  readonly #deadlines: Deadlines;
  #source: Readable | undefined;
  #failure: { error: unknown } | undefined;
  #headerDeadline: number | undefined;
  #wake: (() => void) | undefined;
  readonly #notify = () => this.#wake?.();

  constructor(
    request: IncomingMessage,
    source: Readable | Promise<Readable>,
    deadlines: Deadlines,
  ) {
    this.#request = request;
    this.#deadlines = deadlines;
    request.on('close', this.#notify);
    if (source instanceof Promise) {
      source.then((stream) => this.#attach(stream), this.#fail);
    } else {
      this.#attach(source);
    }
  }

  /** From now on, the client may take its time as long as it keeps sending. */
  headerArrived(): void {
    this.#headerDeadline = Infinity;
  }

  /** Lets go of the request, so that what is left of it can be drained. */
  release(): void {
    this.#fail(cutOff());
    this.#source?.off('readable', this.#notify);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Bytes> {
    this.#headerDeadline ??= performance.now() + this.#deadlines.headerTimeout;
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const bytes = this.#source?.read() as Bytes | null | undefined;
      if (bytes) yield bytes;
      else if (this.#source?.readableEnded) return;
      else if (this.#hasBrokenOff()) throw cutOff();
      else await this.#activity(this.#headerDeadline);
    }
  }

  #hasBrokenOff(): boolean {
    const request = this.#request;
    return this.#source?.destroyed === true || (request.destroyed && !request.readableEnded);
  }

  #attach(source: Readable): void {
    this.#source = source;
    // An error of the source is a broken upload, which its 'close' reports.
    for (const event of ['end', 'error', 'close']) source.on(event, this.#notify);
    if (!this.#failure) source.on('readable', this.#notify);
    this.#notify();
  }

  readonly #fail = (error: unknown) => {
    this.#failure ??= { error };
    this.#notify();
  };

  #activity(headerDeadline: number): Promise<void> {
    const { headerTimeout, stallTimeout } = this.#deadlines;
    const [delay, message] =
      headerDeadline === Infinity
        ? [stallTimeout, `The upload stalled for ${stallTimeout} ms.`]
        : [
            headerDeadline - performance.now(),
            `The header took over ${headerTimeout} ms to arrive.`,
          ];
    return new Promise((resolve, reject) => {
      const expire = () => {
        reject(fault('TIMEOUT', `${message} Check the connection and try again.`));
      };
      const timer = setTimeout(expire, Math.max(delay, 0));
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

function cutOff(): SealpackError {
  return fault('TRUNCATED', 'The upload broke off before the package ended. Try again.');
}
