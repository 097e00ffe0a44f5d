import type { Backend } from '../crypto/backend.js';
import { loadRecipients } from '../keys/recipients/index.js';
import { lazy } from '../lazy.js';
import type { RekeyOptions } from '../types.js';
import { Body } from './body.js';
import { describe } from './describe.js';
import { createReader } from './create-reader.js';
import { addRecipients, requireRecipients } from './header-writer.js';
import type { Unlocked } from './keyring.js';
import type { Machine } from './machine.js';
import { readingMachine } from './open.js';

/** Package in, the same package for other recipients out. */
export function rekeyMachine(backend: Backend, options: RekeyOptions): Machine {
  const reader = createReader(backend, options, 'key');
  const to = requireRecipients(options.to, ['newPassphrase', options.newPassphrase]);
  const recipients = lazy(() => loadRecipients(backend, to));

  return readingMachine(
    reader,
    async (oldHeader) => {
      const accepted = await reader.accept(oldHeader);
      const { schedule } = accepted.unlocked as Unlocked;
      const { fields, bytes } = await addRecipients(accepted.fields, await recipients(), schedule);
      return {
        header: describe(fields, { ...accepted.header, headerLength: bytes.length }),
        body: await Body.toRead(reader, accepted, 'pass'),
        data: bytes,
      };
    },
    () => Promise.all([reader.loadKeys(), recipients()]),
  );
}
