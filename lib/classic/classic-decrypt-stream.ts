import { requireFlag } from '../core/options.js';
import { copyKey } from '../keys/copy.js';
import { requireOptions } from '../util/arguments.js';
import { PackageStream, type StreamOptions } from '../node/package-stream.js';
import type { KeyInput } from '../types.js';
import type { ClassicHeader } from './header.js';
import { DEFAULT_CLASSIC_FLAG } from './layout.js';
import { classicDecryption } from './decrypt-classic.js';

/** The options of {@link ClassicDecryptStream}. */
export interface ClassicDecryptOptions extends StreamOptions {
  /** The receiver's RSA private key. */
  key: KeyInput;
  /** Default `THEME`. */
  flag?: string | undefined;
}

/**
 * A classic file in, plaintext out.
 *
 * **Its output is not verified until `end`**, because the layout has one tag for the whole file.
 * Write it to a temporary place, and use it only if the pipeline succeeds.
 */
export class ClassicDecryptStream extends PackageStream<ClassicHeader> {
  /**
   * @param options - The receiver's key, and the flag to expect.
   * @throws TypeError for wrong options. The stream fails with `INVALID_KEY`, `NOT_A_PACKAGE`,
   *   `WRONG_FLAG`, `MALFORMED_HEADER`, `TRUNCATED`, `NO_MATCHING_KEY` or `BODY_TAMPERED`.
   */
  constructor(options: ClassicDecryptOptions) {
    requireOptions(options);
    const flag = requireFlag(options.flag ?? DEFAULT_CLASSIC_FLAG);
    super(classicDecryption(copyKey(options.key, 'key'), flag), options);
  }
}
