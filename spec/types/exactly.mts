type Same<A, B> = 0 extends 1 & B ? false : [A, B] extends [B, A] ? true : false;

/** Gives a function that takes only a value of the type `T`: no wider, no narrower, not `any`. */
export declare function exactly<T>(): <V>(
  value: V,
  ...mismatch: Same<T, V> extends true ? [] : [never]
) => true;
