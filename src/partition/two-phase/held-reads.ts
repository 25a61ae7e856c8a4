/** Which reads must not be answered from the state while a transaction across partitions is prepared (rule 20). */
import type { StateMachine } from "../../kv/state-machine.js";
import { footprintOf, isWithin, type Footprint } from "../../kv/two-phase/holds.js";
import type { CallOf } from "../../wire/call.js";

export function footprintOfRead({ request }: CallOf<"read" | "list">): Footprint {
  const guarded = footprintOf({ checks: [], ops: [], ...request.guard });
  if (request.type === "list") return { ...guarded, ranges: [...guarded.ranges, request.range] };
  // The keys of a Redis operation count as written, though in a read they are not.
  const { reads, ranges, writes } = footprintOf(request);
  return { ...guarded, reads: [...guarded.reads, ...reads, ...writes], ranges: [...guarded.ranges, ...ranges] };
}

/**
 * Whether a stale read touches a key that its own client has prepared to write. That client may have heard of the commit
 * already. The copy is sure to have the prepare, since the client asks for the revision that the prepare foresaw.
 */
export function meetsOwnTransaction(machine: StateMachine, call: CallOf<"read" | "list">): boolean {
  if (!machine.head.twoPhase) return false;
  const { reads, ranges } = footprintOfRead(call);
  const keys = new Set(reads);
  return [...machine.records.prepared.values()].some(
    ({ id, footprint }) =>
      id.client === call.client &&
      footprint.writes.some((key) => keys.has(key) || ranges.some((range) => isWithin(range, key))),
  );
}
