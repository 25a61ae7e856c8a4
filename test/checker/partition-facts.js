/**
 * What one answered operation reveals about the state that it met.
 *
 * @typedef {object} Facts
 * @property {boolean} writes Whether it raised the revision.
 * @property {number | undefined} revision The partition's revision just before it, if the output shows that.
 * @property {{ key: string, value?: string, revision: number }[]} seen Entries that were there just before it. A check
 *   that held shows a revision and no value.
 */

/** @returns {Facts} */
export function factsOf({ input, output }) {
  if (input.type === "destroy") return { writes: output.deleted === true, revision: undefined, seen: [] };
  if (input.type === "list") return { writes: false, revision: output.revision, seen: output.entries ?? [] };
  if (input.type === "deleteRange") {
    const writes = output.deleted > 0;
    return {
      writes,
      revision: writes && output.revision !== undefined ? output.revision - 1 : output.revision,
      seen: [],
    };
  }
  if (!output.ok) return { writes: false, revision: output.revision, seen: [] };

  const seen = input.checks?.filter(({ revision }) => revision > 0) ?? [];
  const written = [];
  let after = output.revision;
  input.ops?.forEach(({ op, key }, index) => {
    const { created, deleted, entry } = output.results?.[index] ?? {};
    if (op === "put" || op === "increment" || (op === "putIfAbsent" && created) || (op === "delete" && deleted)) {
      written.push(key);
    }
    if (!entry) return;
    if (written.includes(key)) after ??= entry.revision;
    else seen.push({ key, value: entry.value, revision: entry.revision });
  });
  const writes = written.length > 0;
  return { writes, revision: writes && after !== undefined ? after - 1 : after, seen };
}
