import { SealpackError } from 'sealpack';
import { createGate } from 'sealpack/tus';
import * as web from 'sealpack/web';
import { days, holds, STOCK_CANNOT, stockClient, uploadOf } from './model.ts';

const current = { createGate, SealpackError };

describe('an upload, whatever goes wrong at each step', function () {
  this.timeout(120_000);

  it('has one id, is sent once, and ends for upload() as the gate decided', () =>
    holds(days(), uploadOf(web), [current, current], 1, 20));

  it('has one id, is sent once, and ends for tus-js-client as the gate decided', () =>
    holds(days(...STOCK_CANNOT), stockClient, [current, current], 2, 20));
});
