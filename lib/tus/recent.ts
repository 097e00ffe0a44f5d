/** A map that drops its oldest entry to make room for a new one. */
export class Recent<V> extends Map<string, V> {
  readonly #capacity: number;

  constructor(capacity: number) {
    super();
    this.#capacity = capacity;
  }

  override set(key: string, value: V): this {
    this.delete(key);
    const [oldest] = this.keys();
    if (oldest !== undefined && this.size >= this.#capacity) this.delete(oldest);
    return super.set(key, value);
  }
}
