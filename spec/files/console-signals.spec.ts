import { readdirSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { script } from '../support/cli.ts';
import { useFolder } from '../support/helpers.ts';
import { isWindows } from '../support/unix.js';

describe('a signal that Windows reports but cannot raise', () => {
  const path = useFolder();

  // Only Node for Windows knows the number of SIGBREAK.
  for (const [signal, status] of [['SIGHUP', 129], ...(isWindows ? [['SIGBREAK', 149]] : [])]) {
    it(`removes what is unfinished, and exits with 128 plus its number: ${signal}`, async () => {
      writeFileSync(path('unfinished'), '');
      const { done } = script(`
        Object.defineProperty(process, 'platform', { value: 'win32' });
        const { removeOnExit } = await import('./dist/node/fs/remove-on-exit.js');
        removeOnExit(${JSON.stringify(path('unfinished'))});
        process.emit('${signal}', '${signal}');`);
      expect(await done).to.include({ status });
      expect(readdirSync(path())).to.eql([]);
    });
  }
});
