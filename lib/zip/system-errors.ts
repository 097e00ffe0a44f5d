export { codeOf, withPath } from '../node/fs/path-errors.js';
