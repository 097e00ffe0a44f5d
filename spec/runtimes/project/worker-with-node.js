import * as sealpack from 'sealpack';
import { createHandler } from './handler.js';

export default { fetch: createHandler(sealpack) };
