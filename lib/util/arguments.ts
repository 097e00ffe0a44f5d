// Wrong use of the API is a TypeError or a RangeError, thrown before any work starts.

export type OneOrMany<T> = T | readonly T[];

/** Whether a value is an object that is not an array. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The built-in kind of a value, such as `Date`. Unlike `instanceof`, it holds across realms. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** @throws TypeError unless `options` is an object. */
export function requireOptions(options: unknown): void {
  if (!isRecord(options)) throw new TypeError('The options must be an object.');
}

/** @throws TypeError or RangeError unless `value` is a whole number from 0 to `max`. */
export function requireInteger(
  value: unknown,
  name: string,
  max = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== 'number') throw new TypeError(`"${name}" must be a number.`);
  if (!Number.isInteger(value) || value < 0 || value > max) {
    throw new RangeError(`"${name}" must be a whole number from 0 to ${max}; it is ${value}.`);
  }
  return value;
}

/** @throws TypeError unless `value` is a function or undefined. */
export function optionalFunction<F>(value: F | undefined, name: string): F | undefined {
  if (value === undefined || typeof value === 'function') return value;
  throw new TypeError(`"${name}" must be a function.`);
}

/** A new array of the value or values. */
export function toArray<T>(value: OneOrMany<T>): T[] {
  return Array.isArray(value) ? [...(value as T[])] : [value as T];
}

/** @throws TypeError for an empty list: for `signedBy` or `flag`, it must never mean "any". */
export function requireList<T>(value: OneOrMany<T>, name: string): T[] {
  const list = toArray(value);
  if (list.length === 0) throw new TypeError(`"${name}" must not be an empty array.`);
  return list;
}

/**
 * Refuses another spelling of an option whose absence turns a check off. Other unknown names are
 * left alone: an application may share one object between calls, and keep its own fields in it.
 *
 * @param guards - Each option, with its other spellings in lower case and without punctuation.
 * @throws TypeError
 */
export function refuseMisspelt(options: object, guards: Readonly<Record<string, RegExp>>): void {
  for (const { guard, problem } of misspelt(options, guards)) {
    if (Reflect.get(options, guard) === undefined) throw new TypeError(problem);
  }
}

/** Each name in `options` that is another spelling of one of the `guards`. */
export function* misspelt(options: object, guards: Readonly<Record<string, RegExp>>) {
  for (const name in options) {
    const letters = name.toLowerCase().replace(/[-_\s]/g, '');
    for (const [guard, spellings] of Object.entries(guards)) {
      if (name === guard || !spellings.test(letters)) continue;
      yield { guard, problem: `There is no option ${JSON.stringify(name)}. Write "${guard}".` };
    }
  }
}
