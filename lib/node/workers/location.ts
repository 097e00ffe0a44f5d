// Alone in a module that is loaded on demand: Jest cannot parse `import.meta`, and a CommonJS
// bundle leaves it empty. Either then costs the workers and nothing else.
const { url } = import.meta as Partial<ImportMeta>;

/** The build puts the worker beside this module. In an application's bundle it is not there. */
export const workerUrl = url === undefined ? undefined : new URL('sealpack-worker.js', url);
