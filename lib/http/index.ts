export { createGate, type Gate, type GateOptions, type Upload } from './gate.js';
