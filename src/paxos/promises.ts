import { assert } from "../base/invariants.js";
import { isAbove, isSame, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import { noOp } from "./replication.js";
import type { MessageOf } from "./messages.js";

type Promised = MessageOf<"promise">;

/** Rule 23: the promise with its large values left out, which a candidate in another zone mostly has already. */
export function withoutLargeValues(promise: Promised, bytesMax: number): Promised {
  const omitted = promise.accepted.filter(({ value }) => value.length > bytesMax).map(({ slot }) => slot);
  if (omitted.length === 0) return promise;
  const accepted = promise.accepted.map((entry) => (entry.value.length > bytesMax ? { ...entry, value: noOp } : entry));
  return { ...promise, accepted, omitted };
}

/** The proposal with the highest ballot in one slot. */
interface Best {
  ballot: Ballot;
  /** Undefined while every promise has left it out. */
  value: Uint8Array | undefined;
  holders: Set<NodeId>;
}

/** The promises of one election. */
export class Promises {
  readonly #nodes = new Set<NodeId>();
  readonly #best = new Map<number, Best>();
  #chosen = 0;
  #source = "";

  has(node: NodeId): boolean {
    return this.#nodes.has(node);
  }

  add(from: NodeId, { applied, accepted, omitted }: Promised): void {
    this.#nodes.add(from);
    if (applied > this.#chosen) [this.#chosen, this.#source] = [applied, from];
    for (const { slot, ballot, value } of accepted) {
      let best = this.#best.get(slot);
      if (!best || isAbove(ballot, best.ballot))
        this.#best.set(slot, (best = { ballot, value: undefined, holders: new Set() }));
      if (!isSame(ballot, best.ballot)) continue;
      best.holders.add(from);
      if (omitted?.includes(slot)) continue;
      assert(!best.value || Buffer.compare(best.value, value) === 0, "replicas agree on a ballot's values");
      best.value = value;
    }
  }

  /**
   * Rule 2: the longest applied prefix and, for each later slot, the value with the highest ballot or else a no-op. If
   * such a value was left out, it gives the nodes that hold it.
   */
  adopt(): { chosen: number; open: Uint8Array[]; source: NodeId } | { holders: NodeId[] } {
    const chosen = this.#chosen;
    const open: Uint8Array[] = [];
    const last = Math.max(chosen, ...this.#best.keys());
    for (let slot = chosen + 1; slot <= last; slot++) {
      const best = this.#best.get(slot);
      if (best && !best.value) return { holders: [...best.holders] };
      open.push(best?.value ?? noOp);
    }
    return { chosen, open, source: this.#source };
  }
}
