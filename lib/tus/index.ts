export type { Outcome } from '../gate/options.js';
export { createGate, type Gate, type Upload } from './gate.js';
export type { GateOptions } from './options.js';
export { redisLocker, type RedisLockerOptions } from './redis-locker.js';
