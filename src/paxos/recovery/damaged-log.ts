/** Works out what a damaged copy had accepted, from the slots that it still has. Their numbers may be damaged too. */
import { DamageError } from "../../base/encoding.js";
import type { Slots, StoredSlot } from "../ports.js";

/** The highest slot that is stored. One that lies more than `gapMax` past the one before it is not believed. */
export function highestPlausibleSlot(slots: Slots, gapMax: number): number {
  let highest: number | undefined;
  for (const slot of slots.slotsAfter(-1)) highest = highest === undefined ? slot : Math.min(slot, highest + gapMax);
  return highest ?? 0;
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

function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}
