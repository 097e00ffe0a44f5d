import { expect } from 'chai';
import { fuzz, TARGETS } from './targets.ts';

describe('any input ends in success or a SealpackError', () => {
  for (const [name, target] of Object.entries(TARGETS)) {
    it(`for ${name}`, async () => {
      const outcomes = await fuzz(target, 6000, 1);
      // Inputs that all met one fate would have tested one line.
      expect(Object.keys(outcomes)).to.have.length.above(1);
    });
  }
});
