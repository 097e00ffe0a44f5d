// `await using`, on runtimes and in TypeScript projects that may not know `Symbol.asyncDispose`.

type AsyncDisposeKey = SymbolConstructor extends { readonly asyncDispose: infer K extends symbol }
  ? K
  : never;

/** `AsyncDisposable` where the project's libraries declare that, and otherwise no member at all. */
export type Disposes = Record<AsyncDisposeKey, () => Promise<void>>;

/** Makes `await using` call the object's `close`. */
export function disposable<T extends { close(): Promise<void> }>(resource: T): T & Disposes {
  // Where the runtime has no such symbol, esbuild and Babel look for the registered one.
  const known = Reflect.get(Symbol, 'asyncDispose') as symbol | undefined;
  const key = known ?? Symbol.for('Symbol.asyncDispose');
  return Object.assign(resource, { [key]: () => resource.close() } as Disposes);
}
