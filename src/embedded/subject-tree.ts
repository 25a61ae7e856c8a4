interface Branch<Item> {
  items: Set<Item>;
  children: Map<string, Branch<Item>>;
}

/** Finds items by NATS subject. In a pattern, `*` matches one token, and a final `>` matches one or more. */
export class SubjectTree<Item> {
  readonly #root: Branch<Item> = { items: new Set(), children: new Map() };

  /** Adds an item. Returns a function that removes it, and prunes the branches that are then empty. */
  add(pattern: string, item: Item): () => void {
    const path: { parent: Branch<Item>; token: string }[] = [];
    let branch = this.#root;
    for (const token of pattern.split(".")) {
      const child = branch.children.get(token) ?? { items: new Set<Item>(), children: new Map() };
      branch.children.set(token, child);
      path.push({ parent: branch, token });
      branch = child;
    }
    branch.items.add(item);
    return () => {
      if (!branch.items.delete(item)) return;
      for (const { parent, token } of path.toReversed()) {
        const child = parent.children.get(token);
        if (child?.items.size === 0 && child.children.size === 0) parent.children.delete(token);
      }
    };
  }

  /** The items whose patterns match `subject`, which must hold no wildcard. */
  match(subject: string): Item[] {
    const tokens = subject.split(".");
    const found: Item[] = [];
    const descend = (branch: Branch<Item> | undefined, depth: number): void => {
      if (!branch) return;
      const token = tokens[depth];
      for (const item of (token === undefined ? branch : branch.children.get(">"))?.items ?? []) found.push(item);
      if (token === undefined) return;
      descend(branch.children.get(token), depth + 1);
      descend(branch.children.get("*"), depth + 1);
    };
    descend(this.#root, 0);
    return found;
  }
}
