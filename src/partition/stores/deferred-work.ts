import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { DeferredCounts } from "./deferred-counts.js";

/** The target of work that waits for the directory. No node can have this name. */
export const directoryTarget = "@directory";
/** The target of work that is under way, and must be resumed at the next start if the node crashes. */
export const nextStartTarget = "@boot";

const nothing = new Uint8Array(0);
/** The value of an entry that needs no work if its node leaves the cluster. */
const whileMember = Uint8Array.of(1);

function keyOf(target: string, id: number): ByteString {
  return layout.deferredWork(target) + numberKey(id);
}

/**
 * An index on disk of the unloaded partitions that have unfinished work. Each entry is a partition's id under a target:
 * the node or event that the work waits for. The index is drained a batch at a time.
 */
export class DeferredWork {
  readonly counts: DeferredCounts;
  readonly #store: Store;
  /** The targets that may have entries. After a start, any target may. */
  readonly #targets: Set<string>;
  /**
   * Entries under `nextStartTarget` stay until their partitions are unloaded, so they are scanned only once after a
   * start. This is the id at which that scan continues.
   */
  #startupNextId = 0;
  /** The entries that were added during that scan. It skips them, as they are for the next start. */
  readonly #forNextStart = new Set<number>();

  constructor(store: Store, nodes: string[]) {
    this.#store = store;
    this.counts = new DeferredCounts(store);
    this.#targets = new Set([...nodes, directoryTarget, nextStartTarget]);
  }

  add(target: string, id: number): void {
    if (!this.#has(target, id)) this.counts.note(keyOf(target, id), 1);
    this.#store.put(keyOf(target, id), nothing);
    this.#targets.add(target);
  }

  /** As `add`, for work that concerns only that node. It is for cluster version 2. */
  addWhileMember(node: string, id: number): void {
    if (this.#has(node, id)) return;
    this.counts.note(keyOf(node, id), 1);
    this.#store.put(keyOf(node, id), whileMember);
    this.#targets.add(node);
  }

  isOnlyWhileMember(node: string, id: number): boolean {
    return this.#store.sizeOf(keyOf(node, id)) === whileMember.length;
  }

  remove(target: string, id: number): void {
    if (!this.#has(target, id)) return;
    this.counts.note(keyOf(target, id), -1);
    this.#store.remove(keyOf(target, id));
  }

  /** Has `nextBatch` look at a target again, for example a node that has left, whose work need not wait any more. */
  reopen(target: string): void {
    this.#targets.add(target);
  }

  addForNextStart(id: number): void {
    if (this.#has(nextStartTarget, id)) return;
    this.counts.note(keyOf(nextStartTarget, id), 1);
    this.#store.put(keyOf(nextStartTarget, id), nothing);
    if (this.#targets.has(nextStartTarget)) this.#forNextStart.add(id);
  }

  /** Gives up to `countMax` entries whose target is up. They stay in the index until they are removed. */
  nextBatch(isUp: (target: string) => boolean, countMax: number): [target: string, id: number][] {
    const batch: [string, number][] = [];
    let room = countMax;
    for (const target of [...this.#targets]) {
      if (room === 0) break;
      if (!isUp(target)) continue;
      const isStartup = target === nextStartTarget;
      const ids = this.#idsFor(target, room, isStartup ? this.#startupNextId : 0);
      if (isStartup) this.#startupNextId = (ids.at(-1) ?? 0) + 1;
      room -= ids.length;
      // Moving the target to the end of the set keeps its long list from holding up the others.
      this.#targets.delete(target);
      if (ids.length > 0) this.#targets.add(target);
      else if (isStartup) this.#forNextStart.clear();
      for (const id of ids) if (!isStartup || !this.#forNextStart.has(id)) batch.push([target, id]);
    }
    return batch;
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
