/** Works out what a damaged copy had accepted, from the slots that it still has. Their numbers may be damaged too. */
import { unlessDamaged } from "../../base/encoding.js";
import type { Slots, StoredSlot } from "../ports.js";

/** The highest slot that is stored. One that lies more than `gapMax` past the one before it is not believed. */
export function highestPlausibleSlot(slots: Slots, gapMax: number): number {
  let highest = 0;
  let previous: number | undefined;
  for (const slot of slots.slotsAfter(-1)) {
    previous = previous === undefined ? slot : Math.min(slot, previous + gapMax);
    highest = Math.max(highest, previous);
  }
  return highest;
}

/**
 * The slots from `first` to `last`, or undefined unless each is there and intact. The stored slots must also run on
 * without a gap from the first that is kept, since one that is out of place may really be a later slot.
 */
export function intactSlots(
  slots: Slots,
  first: number,
  last: number,
  readFirstKept: () => number,
): StoredSlot[] | undefined {
  const intact: StoredSlot[] = [];
  for (let slot = first; slot <= last; slot++) {
    const stored = unlessDamaged(() => slots.get(slot));
    if (!stored) return undefined;
    intact.push(stored);
  }
  const numbers = slots.slotsAfter(-1);
  const start = unlessDamaged(readFirstKept) ?? numbers[0] ?? 0;
  return numbers.every((slot, index) => slot === start + index) ? intact : undefined;
}
