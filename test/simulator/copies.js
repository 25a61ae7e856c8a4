/** Checks that each copy of a partition has the whole of the true state: keys, client sessions, expiry index, history and head. */
import { isDeepStrictEqual } from "node:util";
import { numberKey } from "#dist/base/byte-string.js";
import { DamageError } from "#dist/base/encoding.js";
import { headKey, readHead } from "#dist/kv/head.js";
import { underPrefix } from "#dist/base/table.js";
import { layout } from "#dist/storage/layout.js";
import { textOf } from "./steps/step-check.js";
import { Violation } from "./violation.js";

/** Runs after each slot that a copy applies. The head is the summary row of the state, and must be equal in all copies. */
export function checkHead(facts, head) {
  const text = JSON.stringify(head);
  const first = (facts.heads[head.slot] ??= text);
  if (first === text) return;
  const [a, b] = [JSON.parse(first), JSON.parse(text)];
  const field = Object.keys(a).find((name) => name in b && !isDeepStrictEqual(a[name], b[name]));
  if (field === undefined) return;
  const values = [a, b].map((each) => JSON.stringify(each[field])).join(" and ");
  throw new Violation(`copies of #${facts.descriptor.id} differ at slot ${head.slot} in ${field}: ${values}`);
}

/** The slot that a stored head names. Copies store the same heads, so each is decoded only once. */
function storedSlotOf({ descriptor, slotsByHeadRow }, stored) {
  const row = stored.get(headKey);
  const text = row && textOf(row);
  if (!slotsByHeadRow.has(text)) slotsByHeadRow.set(text, readHead(stored, descriptor).slot);
  return slotsByHeadRow.get(text);
}

/** Runs after each checkpoint and each installed snapshot, which is when the node's store has all of the state. */
export function checkRows(facts, { name, adapter }, checkpoint) {
  const { descriptor, reference } = facts;
  if (!reference) return;
  const stored = underPrefix(adapter.rows, `${layout.data(descriptor.id)}${numberKey(checkpoint.generation)}s`);
  try {
    const slot = storedSlotOf(facts, stored);
    if (slot !== checkpoint.slot)
      throw new Violation(`${name} has stored slot ${slot} of #${descriptor.id}, not ${checkpoint.slot}`);
    const key = reference.differenceOf(new Map(stored.scan("", "\xff")), slot);
    if (key !== undefined)
      throw new Violation(
        `the copy of #${descriptor.id} at ${name} is wrong at slot ${slot} in row ${JSON.stringify(key)}`,
      );
  } catch (error) {
    if (error.name !== DamageError.name) throw error;
  }
}
