/**
 * The HTTP request header that marks a preflight. Its value is the length of the whole package, in
 * decimal, and the request's body is the package's header alone.
 */
export const PREFLIGHT_HEADER = 'sealpack-preflight';
