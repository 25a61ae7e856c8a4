/**
 * Keeps one copy of each value that many partitions have in common, such as a policy. The values are plain data, and no
 * one may change one that the table has returned. A full table starts afresh, so two equal values may still be two
 * objects: compare them by value.
 */
export class InternTable<Value> {
  readonly #sizeMax: number;
  readonly #values = new Map<string, Value>();
  /** The same values, so that one which is the table's copy already needs no key. */
  readonly #copies = new Set<Value>();

  constructor(sizeMax: number) {
    this.#sizeMax = sizeMax;
  }

  /** Returns the table's copy of `value`. If it has none, `value` becomes that copy. */
  intern(value: Value): Value {
    if (typeof value !== "string" && this.#copies.has(value)) return value;
    const key = typeof value === "string" ? value : JSON.stringify(value);
    const known = this.#values.get(key);
    if (known !== undefined) return known;
    if (this.#values.size >= this.#sizeMax) {
      this.#values.clear();
      this.#copies.clear();
    }
    this.#values.set(key, value);
    this.#copies.add(value);
    return value;
  }
}
