// sealpack/fetch under the "node" condition: the same as index.ts, with Node's faster cipher.
import { nodeBackend } from '../node/backend.js';
import { createGateWith, type Gate, type GateOptions } from './gate.js';

/** As in index.ts, whose types and documentation users see. */
export function createGate(options: GateOptions): Gate {
  return createGateWith(nodeBackend, options);
}
