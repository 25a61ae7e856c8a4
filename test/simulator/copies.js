/** Checks that each copy of a partition has the whole of the true state: keys, results, index of expiry, history and head. */
import { isDeepStrictEqual } from "node:util";
import { numberKey } from "#dist/base/byte-string.js";
import { DamageError } from "#dist/base/encoding.js";
import { readHead } from "#dist/kv/head.js";
import { underPrefix } from "#dist/base/table.js";
import { layout } from "#dist/storage/layout.js";
import { Violation } from "./violation.js";

/** Follows each slot that a copy applies. */
export function checkHead(story, head) {
  const text = JSON.stringify(head);
  const first = (story.heads[head.slot] ??= text);
  if (first === text) return;
  const [a, b] = [JSON.parse(first), JSON.parse(text)];
  const field = Object.keys(a).find((name) => name in b && !isDeepStrictEqual(a[name], b[name]));
  if (field === undefined) return;
  const values = [a, b].map((each) => JSON.stringify(each[field])).join(" and ");
  throw new Violation(`copies of #${story.birth.id} differ at slot ${head.slot} in ${field}: ${values}`);
}

/** Follows each checkpoint and each snapshot that is installed, when the node's store has all of the state. */
export function checkRows({ birth, reference }, { name, adapter }, checkpoint) {
  if (!reference) return;
  const stored = underPrefix(adapter.rows, `${layout.data(birth.id)}${numberKey(checkpoint.generation)}s`);
  try {
    const { slot } = readHead(stored, birth);
    if (slot !== checkpoint.slot)
      throw new Violation(`${name} has stored slot ${slot} of #${birth.id}, not ${checkpoint.slot}`);
    const key = reference.differenceOf(new Map(stored.scan("", "\xff")), slot);
    if (key !== undefined)
      throw new Violation(`the copy of #${birth.id} at ${name} is wrong at slot ${slot} in row ${JSON.stringify(key)}`);
  } catch (error) {
    if (error.name !== DamageError.name) throw error;
  }
}
