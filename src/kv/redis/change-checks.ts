/** Checks a `change`, which any client with the right to write can send (rule 28). */
import { limits } from "../limits.js";
import type { KeyChange } from "./actions.js";
import { isWellFormedRow } from "./collections/row-forms.js";
import { rootKey } from "./collections/tree-nodes.js";
import { writtenRowCost } from "./command-work.js";
import { redisLimits } from "./keyspace.js";
import type { StoredKeys } from "./stored-keys.js";

/** A command could write no more. */
const rowsMax = Math.floor(redisLimits.work / writtenRowCost);

export function areDistinct(items: readonly (readonly [string, ...unknown[]])[]): boolean {
  return items.length < 2 || new Set(items.map(([name]) => name)).size === items.length;
}

/** What is wrong with the changes, if anything is. It depends only on the changed keys, which a prepared transaction holds. */
export function changeProblem(changes: KeyChange[], keys: StoredKeys): string | undefined {
  const rowCount = changes.reduce((count, [, content]) => count + (content?.[4].length ?? 0), 0);
  if (changes.length > limits.transactionItems || rowCount > rowsMax)
    return `it may change ${limits.transactionItems} keys and ${rowsMax} rows`;
  if (!areDistinct(changes)) return "it changes a key twice";
  const stored = changes.flatMap(([name]) => keys.findCollection(name) ?? []);
  const unusedTypes = new Map(stored.map(({ id, type }) => [id, type]));
  for (const [, content] of changes) {
    if (!content) continue;
    const [type, , value, id, rows] = content;
    if (type === "string") {
      if (id !== 0 || rows.length > 0) return "a string has an id or rows";
      continue;
    }
    if (value !== "") return "a collection has a value";
    if (id === 0 && !rows.some(([key]) => key === rootKey)) return "a new collection has no elements";
    if (id !== 0 && (unusedTypes.get(id) !== type || !unusedTypes.delete(id)))
      return `an id is used twice, or is not that of a ${type} under one of the keys`;
    if (!areDistinct(rows) || !rows.every(([key, text]) => isWellFormedRow(type, key, text)))
      return `a row is repeated, or is not one of a ${type}`;
  }
  return undefined;
}
