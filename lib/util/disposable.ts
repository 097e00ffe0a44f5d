// `await using`, on runtimes and in TypeScript projects that may not know `Symbol.asyncDispose`.

declare global {
  // Merges with the real interface where a project's libraries have that, and is empty elsewhere.
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface AsyncDisposable {}
}

export type Disposes = AsyncDisposable;

/** Makes `await using` call the object's `close`. */
export function disposable<T extends { close(): Promise<void> }>(resource: T): T & Disposes {
  // Where the runtime has no such symbol, esbuild and Babel look for the registered one.
  const known = Reflect.get(Symbol, 'asyncDispose') as symbol | undefined;
  const key = known ?? Symbol.for('Symbol.asyncDispose');
  return Object.assign(resource, { [key]: () => resource.close() } as unknown as Disposes);
}
