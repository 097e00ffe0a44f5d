export { createGate, type Gate, type Upload } from './gate.js';
export type { GateOptions } from './options.js';
