import { SealpackError } from 'sealpack';
import { createGate } from 'sealpack/tus';
import * as web from 'sealpack/web';
import { needs } from '../support/needs.ts';
import { hasRelease, importRelease } from '../support/release.js';
import { days, holds, STOCK_CANNOT, stockClient, uploadOf } from './model.ts';

const SEED = Number(process.env.SEALPACK_MODEL_SEED ?? 3);
const RUNS = Number(process.env.SEALPACK_MODEL_RUNS ?? 50);
const current = { createGate, SealpackError };

describe('an upload, on many more bad days', function () {
  this.timeout(RUNS * 5000);

  it('keeps its promise to upload()', () =>
    holds(days(), uploadOf(web), [current, current], SEED, RUNS));

  it('keeps its promise to tus-js-client', () =>
    holds(days(...STOCK_CANNOT), stockClient, [current, current], SEED, RUNS));

  describe('with one half from the release 2f15adf', () => {
    /** That gate repeats no long answer, and removes an upload whose outcome it failed to store. */
    const GATE_CANNOT = ['acceptsAtLength', 'storeFails', 'crashInStore'];
    let earlier, earlierWeb;
    before(async function () {
      needs(this, "git and this repository's history", hasRelease('2f15adf'));
      const [tus, index] = await Promise.all(
        ['tus', 'index'].map((entry) => importRelease('2f15adf', entry)),
      );
      earlier = { ...tus, SealpackError: index.SealpackError, isEarlier: true };
      earlierWeb = await importRelease('2f15adf', 'web');
    });
    const few = Math.ceil(RUNS / 2);

    it("keeps it to that release's upload(), which cannot mend a cut answer", () =>
      holds(days('cutAnswer'), uploadOf(earlierWeb), [current, current], SEED, few));

    it("keeps it on that release's gate", () =>
      holds(days(...GATE_CANNOT), uploadOf(web), [earlier, earlier], SEED, few));

    it('keeps it where old and new gates share a store, as in a rolling deploy', async () => {
      const mixed = [earlier, current];
      await holds(days(...GATE_CANNOT), uploadOf(web), mixed, SEED, few);
      await holds(days(...GATE_CANNOT, 'cutAnswer'), uploadOf(earlierWeb), mixed, SEED, few);
    });
  });
});
