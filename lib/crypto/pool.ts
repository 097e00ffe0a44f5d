// What the body cipher is given, on this thread or on another, and how another is asked.
import type { Bytes } from '../util/bytes.js';

interface CipherKeys {
  readonly key: Bytes;
  readonly baseNonce: Bytes;
}

/** What to do with one package's body. Plain data, so that it can be sent to a worker. */
export type BodyTask = { readonly context: Bytes } & (
  | {
      readonly mode: 'seal';
      readonly chunkKeys: CipherKeys;
      readonly oneTimeKey: CryptoKey | undefined;
    }
  | {
      readonly mode: 'open';
      readonly chunkKeys: CipherKeys;
      readonly oneTimeKey: Bytes | undefined;
    }
  // Checks signatures, if there are any, and leaves the body sealed.
  | { readonly mode: 'verify'; readonly oneTimeKey: Bytes | undefined }
);

/** Consecutive units of a body: chunks, or segments if it is signed. */
export interface Run {
  readonly firstUnit: number;
  /** Whether `input` ends with the body's last, short unit. All other units are full. */
  readonly last: boolean;
  readonly input: Bytes;
}

/** A run, and memory that is as long as its result. */
export interface Job extends Run {
  readonly output: Bytes;
}

/** What a worker made of a job. `output` holds only up to the unit that failed, if that is not -1. */
export interface JobResult {
  readonly output: Bytes;
  readonly failedUnit: number;
}

/** Memory for the input of runs, which is used again. */
export interface InputMemory {
  /** Whether so many bodies are at work that each should keep its runs short. */
  isCrowded(): boolean;
  /** It holds what the last borrower left in it. Change `length` only as `isCrowded` changes. */
  borrow(length: number): Bytes;
  /** Call it only once nothing can still touch the memory. */
  giveBack(memory: Bytes): void;
}

/** One body's share in the worker threads of a process. */
export interface Share extends InputMemory {
  /** How many runs the body may have under way by now. */
  runsAtOnce(): number;
  /**
   * Has a worker do a job whose input is in borrowed memory. All the memory behind its output moves
   * there, and comes back in the result. Gives undefined if no worker takes the job, and resolves to
   * undefined if the one that did has died.
   */
  offer(job: Job): Promise<JobResult | undefined> | undefined;
  /** Call it whenever the body has no run under way. The next offer takes the share up again. */
  leave(): void;
}
