/** One row of a `KeyedList`. */
export interface Row<Item> {
  readonly element: HTMLElement;
  update(item: Item): void;
}

/**
 * A list whose rows stay in the page for as long as their items do. So a row keeps the keyboard's focus, and a click that
 * began on it, while its item changes.
 */
export class KeyedList<Item> {
  readonly #parent: HTMLElement;
  readonly #keyOf: (item: Item) => string;
  readonly #create: (item: Item) => Row<Item>;
  #rows = new Map<string, Row<Item>>();

  constructor(parent: HTMLElement, keyOf: (item: Item) => string, create: (item: Item) => Row<Item>) {
    this.#parent = parent;
    this.#keyOf = keyOf;
    this.#create = create;
  }

  show(items: Item[]): void {
    const parent = this.#parent;
    const focusedIndex = [...parent.children].findIndex((child) => child.contains(document.activeElement));
    const focused = parent.children[focusedIndex];
    const old = this.#rows;
    this.#rows = new Map();
    for (const item of items) {
      const row = old.get(this.#keyOf(item)) ?? this.#create(item);
      row.update(item);
      this.#rows.set(this.#keyOf(item), row);
    }
    for (const [key, { element }] of old) if (!this.#rows.has(key)) element.remove();

    // Moving an element takes its focus away, so the others are placed around the one that has it.
    let following: Element | null = null;
    for (const { element } of [...this.#rows.values()].reverse()) {
      const isPlaced = element.parentElement === parent && element.nextElementSibling === following;
      if (!isPlaced && element !== focused) parent.insertBefore(element, following);
      following = element;
    }
    if (focused?.isConnected !== false) return;
    const neighbour = parent.children[focusedIndex] ?? parent.lastElementChild;
    neighbour?.querySelector<HTMLElement>("a, summary")?.focus({ preventScroll: true });
  }
}
