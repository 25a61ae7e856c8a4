import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";

/** Work that waits for the directory is filed under this name, which no node can have. */
export const directoryTarget = "@directory";
/** Work that is under way, and would be owed if the node crashed, is filed under this one. */
export const nextStartTarget = "@boot";

const perTickMax = 25;
const nothing = new Uint8Array(0);

function keyOf(target: string, id: number): ByteString {
  return layout.deferredWork(target) + numberKey(id);
}

/** The work that is owed to idle partitions. It stands in an index on disk, and is drained at a bounded pace. */
export class DeferredWork {
  readonly #store: Store;
  /** The creditors that may have entries. After a start, any may. */
  readonly #targets: Set<string>;
  /** The boot's entries stay until their partitions go idle, so they are passed once, from this id on. */
  #startupNextId = 0;
  /** Those that were made during that pass, and so are for the next boot. */
  readonly #forNextStart = new Set<number>();

  constructor(store: Store, nodes: string[]) {
    this.#store = store;
    this.#targets = new Set([...nodes, directoryTarget, nextStartTarget]);
  }

  add(target: string, id: number): void {
    this.#store.put(keyOf(target, id), nothing);
    this.#targets.add(target);
  }

  remove(target: string, id: number): void {
    if (this.#has(target, id)) this.#store.remove(keyOf(target, id));
  }

  /** Work that waited for a node that has left need wait no more. */
  reopen(target: string): void {
    this.#targets.add(target);
  }

  addForNextStart(id: number): void {
    if (this.#has(nextStartTarget, id)) return;
    this.#store.put(keyOf(nextStartTarget, id), nothing);
    if (this.#targets.has(nextStartTarget)) this.#forNextStart.add(id);
  }

  /** Offers some entries whose target is up to `take`, which returns whether that settles the entry. */
  drain(isUp: (target: string) => boolean, take: (target: string, id: number) => boolean): void {
    let room = perTickMax;
    for (const target of [...this.#targets]) {
      if (room === 0) return;
      if (!isUp(target)) continue;
      const isStartup = target === nextStartTarget;
      const ids = this.#idsFor(target, room, isStartup ? this.#startupNextId : 0);
      if (isStartup) this.#startupNextId = (ids.at(-1) ?? 0) + 1;
      room -= ids.length;
      // Going to the back of the line keeps one target's long list from holding up the others.
      this.#targets.delete(target);
      if (ids.length > 0) this.#targets.add(target);
      else if (isStartup) this.#forNextStart.clear();
      for (const id of ids) {
        if (isStartup && this.#forNextStart.has(id)) continue;
        if (take(target, id)) this.remove(target, id);
      }
    }
  }

  #has(target: string, id: number): boolean {
    return this.#store.sizeOf(keyOf(target, id)) !== undefined;
  }

  #idsFor(target: string, countMax: number, firstId: number): number[] {
    const ids: number[] = [];
    for (const key of this.#store.keys(keyOf(target, firstId), prefixEnd(layout.deferredWork(target)))) {
      if (ids.push(numberAtEnd(key)) >= countMax) break;
    }
    return ids;
  }
}
