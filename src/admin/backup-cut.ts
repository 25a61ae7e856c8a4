import type { ByteString } from "../base/byte-string.js";
import type { Transacted } from "../kv/two-phase/records.js";

/** Beyond this many, a late copy is not remembered for the next pass. */
const lateMax = 100_000;

/**
 * Decides whether one pass of a backup holds each transaction across partitions whole or not at all (rule 20).
 *
 * Every copy is read after the cut, and waits for what is prepared by then. So it has every transaction that committed before
 * the cut. If no copy has applied any transaction since, they all have the same ones. That does not depend on the fence.
 */
export class BackupCut {
  /** The copies that have applied a transaction after the cut, by name. */
  readonly late = new Map<ByteString, string>();
  readonly #atMs: number;
  readonly #seenBefore: ReadonlyMap<ByteString, string> | undefined;

  /** What the `previous` pass has seen came before this cut, whatever time a wrong clock has given it. */
  constructor(atMs: number, previous: BackupCut | undefined) {
    this.#atMs = atMs;
    this.#seenBefore = previous?.late;
  }

  note(name: ByteString, id: number, transacted: Transacted | undefined): void {
    if (!transacted || transacted.atMs < this.#atMs || this.late.size >= lateMax) return;
    const mark = `${id} ${transacted.revision} ${transacted.atMs}`;
    this.late.set(name, mark);
  }

  /** A partition whose copy may hold a part of a transaction, if there is any. */
  get doubtful(): ByteString | undefined {
    for (const [name, mark] of this.late)
      if (this.late.size >= lateMax || this.#seenBefore?.get(name) !== mark) return name;
    return undefined;
  }
}
