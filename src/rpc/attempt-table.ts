/** What an `AttemptTable` needs of an attempt. */
interface Numbered<Item> {
  readonly number: number;
  /** The next attempt in the same bucket. */
  sameBucket: Item | undefined;
}

/**
 * The attempts in flight to one node, by request number. It is a hash table of its own because a `Map` that changes with
 * every call keeps its removed values alive until a full garbage collection. Numbers are consecutive, so few collide.
 */
export class AttemptTable<Item extends Numbered<Item>> {
  size = 0;
  #buckets = emptyBuckets<Item>(16);

  add(item: Item): void {
    if (++this.size > this.#buckets.length / 2) this.#resize(4 * this.#buckets.length);
    this.#insert(item);
  }

  /** Removes the attempt with that number, and returns it. */
  take(number: number): Item | undefined {
    const index = number & (this.#buckets.length - 1);
    let before: Item | undefined;
    let item = this.#buckets[index];
    for (; item && item.number !== number; item = item.sameBucket) before = item;
    if (!item) return undefined;
    if (before) before.sameBucket = item.sameBucket;
    else this.#buckets[index] = item.sameBucket;
    this.size--;
    return item;
  }

  /** The attempts that pass `test`, in the order in which they were sent. */
  select(test: (item: Item) => boolean = () => true): Item[] {
    const items: Item[] = [];
    for (const first of this.#buckets)
      for (let item = first; item; item = item.sameBucket) if (test(item)) items.push(item);
    return items.sort((a, b) => a.number - b.number);
  }

  #insert(item: Item): void {
    const index = item.number & (this.#buckets.length - 1);
    item.sameBucket = this.#buckets[index];
    this.#buckets[index] = item;
  }

  #resize(count: number): void {
    const items = this.select();
    this.#buckets = emptyBuckets(count);
    for (const item of items) this.#insert(item);
  }
}

function emptyBuckets<Item>(count: number): (Item | undefined)[] {
  return new Array<Item | undefined>(count).fill(undefined);
}
