import { importRelease } from '../../spec/support/release.js';

/** The release that some targets are ratios to. It is built from the repository's history. */
export const RELEASE = '2f15adf';

/** An entry point of this tree's build, or of a release. */
export const importSealpack = (entry, release) =>
  release ? importRelease(release, entry) : import(`../../dist/bundle/${entry}.js`);
