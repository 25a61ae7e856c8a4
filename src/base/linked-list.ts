/** The fields by which an item is in a `LinkedList`. An item is in at most one list at a time. */
export interface Linked<Item> {
  previous: Item | undefined;
  next: Item | undefined;
}

/**
 * A list of items that hold their own links, so adding and removing one allocates nothing. Use it in place of a `Set`
 * that changes with every call: a long-lived `Set` keeps its removed items alive until a full garbage collection.
 */
export class LinkedList<Item extends Linked<Item>> {
  first: Item | undefined;
  #last: Item | undefined;

  push(item: Item): void {
    item.previous = this.#last;
    if (this.#last) this.#last.next = item;
    else this.first = item;
    this.#last = item;
  }

  /** `item` must be in this list. */
  remove(item: Item): void {
    const { previous, next } = item;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    item.previous = item.next = undefined;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let item = this.first; item; item = item.next) items.push(item);
    return items;
  }
}
