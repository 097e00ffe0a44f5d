// npm run fuzz [-- CASES [SEED]]
import { randomInt } from 'node:crypto';
import { fuzz, TARGETS } from './targets.ts';

const [cases = 1e6, seed = randomInt(2 ** 31)] = process.argv.slice(2).map(Number);
if (!Number.isInteger(cases) || cases < 1 || !Number.isInteger(seed)) {
  console.error('Usage: npm run fuzz [-- CASES [SEED]]');
  process.exit(2);
}

console.log(`${cases} cases from seed ${seed}`);
for (const [name, target] of Object.entries(TARGETS)) {
  try {
    console.log(`${name}: ${JSON.stringify(await fuzz(target, cases, seed))}`);
  } catch (error) {
    console.error(`${name} FAILED`, error);
    process.exitCode = 1;
  }
}
