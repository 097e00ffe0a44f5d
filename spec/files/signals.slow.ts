import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { script } from '../support/cli.ts';
import { useFolder } from '../support/helpers.ts';

const TRIES = Number(process.env.TRIES ?? 60);

describe('a process that calls saveFile in a loop', () => {
  const path = useFolder();

  it('dies of SIGTERM at any moment, and leaves no temporary file', async function () {
    if (process.platform === 'win32') this.skip();
    this.timeout(TRIES * 5000);
    for (let attempt = 0; attempt < TRIES; attempt++) {
      // Its input ends after the signal was sent. A process that then goes on has lost it.
      const { child, done } = script(
        `import { saveFile } from 'sealpack';
        let left = Infinity;
        process.stdin.on('end', () => (left = 20)).resume();
        for (let round = 0; left-- > 0; round++) {
          await saveFile(new Blob(['new']).stream(), ${JSON.stringify(path('out'))});
          if (round === 1) console.log('looping');
        }
        process.exit(0);`,
        { input: null },
      );
      await once(child.stdout, 'data');
      await sleep(attempt % 20);
      child.kill('SIGTERM');
      child.stdin.end();
      expect(await done).to.include({ signal: 'SIGTERM' });
      expect(readdirSync(path())).to.eql(['out']);
    }
  });
});
