export type { Outcome } from '../gate/options.js';
export { createGate, type Gate, type GateOptions, type Upload } from './gate.js';
