import { requireFlag, requireKey, requireOptions } from '../core/options.js';
import { PackageStream, type StreamOptions } from '../streams/package-stream.js';
import type { KeyInput } from '../types.js';
import type { ClassicHeader } from './header.js';
import { DEFAULT_CLASSIC_FLAG } from './layout.js';
import { classicMachine } from './open-classic.js';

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
  constructor(options: ClassicDecryptOptions) {
    requireOptions(options);
    const flag = requireFlag(options.flag ?? DEFAULT_CLASSIC_FLAG);
    super(classicMachine(requireKey(options.key, 'key'), flag), options);
  }
}
