import type { Catalog } from "./catalog.js";

/** Work that waits for the directory is filed under this name, which no node can have. */
export const directoryCreditor = "@directory";
/** Work that is under way, and would be owed if the node crashed, is filed under this one. */
export const bootCreditor = "@boot";

const perTickMax = 25;

/** The work that is owed to idle partitions. It stands in an index on disk, and is drained at a bounded pace. */
export class DeferredWork {
  readonly #catalog: Catalog;
  /** The creditors that may have entries. After a start, any may. */
  readonly #open: Set<string>;
  /** The boot's entries stay until their partitions go idle, so they are passed once, from this id on. */
  #bootNextId = 0;
  /** Those that were made during that pass, and so are for the next boot. */
  readonly #forNextBoot = new Set<number>();

  constructor(catalog: Catalog, nodes: string[]) {
    this.#catalog = catalog;
    this.#open = new Set([...nodes, directoryCreditor, bootCreditor]);
  }

  add(creditor: string, id: number): void {
    this.#catalog.owe(creditor, id);
    this.#open.add(creditor);
  }

  /** Work that waited for a node that has left need wait no more. */
  reopen(creditor: string): void {
    this.#open.add(creditor);
  }

  bookmark(id: number): void {
    if (this.#catalog.owes(bootCreditor, id)) return;
    this.#catalog.owe(bootCreditor, id);
    if (this.#open.has(bootCreditor)) this.#forNextBoot.add(id);
  }

  /** Offers some entries whose creditor is up to `take`, which returns whether that settles the entry. */
  drain(isUp: (creditor: string) => boolean, take: (creditor: string, id: number) => boolean): void {
    let room = perTickMax;
    for (const creditor of [...this.#open]) {
      if (room === 0) return;
      if (!isUp(creditor)) continue;
      const isBoot = creditor === bootCreditor;
      const ids = this.#catalog.owedTo(creditor, room, isBoot ? this.#bootNextId : 0);
      if (isBoot) this.#bootNextId = (ids.at(-1) ?? 0) + 1;
      room -= ids.length;
      // Going to the back of the line keeps one creditor's long list from holding up the others.
      this.#open.delete(creditor);
      if (ids.length > 0) this.#open.add(creditor);
      else if (isBoot) this.#forNextBoot.clear();
      for (const id of ids) {
        if (isBoot && this.#forNextBoot.has(id)) continue;
        if (take(creditor, id)) this.#catalog.settle(creditor, id);
      }
    }
  }
}
