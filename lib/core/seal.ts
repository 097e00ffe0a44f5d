import type { Backend } from '../crypto/backend.js';
import { BodyFeed } from './body-feed.js';
import { Body } from './body.js';
import { writeHeader, type SealPlan } from './header-writer.js';
import type { Machine } from './machine.js';

/** Plaintext in, package out. The header needs no input. */
export function sealMachine(backend: Backend, plan: SealPlan): Machine {
  let feed: BodyFeed;
  return {
    async *start() {
      const { header, bytes, task } = await writeHeader(backend, plan);
      const body = await Body.toSeal(backend, task, header);
      feed = new BodyFeed(body);
      yield { header, body, data: bytes };
    },
    write: (bytes, mayHold) => feed.write(bytes, mayHold),
    end: () => feed.end(),
  };
}
