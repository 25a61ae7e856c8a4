import { factsOf } from "./partition-facts.js";
import { entryOf, isDecimal } from "./partition-state.js";

/**
 * Answered writes name their revisions, so the search has a choice only at the revisions that are left over. What was
 * read later narrows that choice, and what was never read need not be told apart.
 *
 * @param {import("./linearizability.js").Operation[]} operations
 * @returns {import("./linearizability.js").Evidence<import("./partition-state.js").PartitionState>}
 */
export function gatherEvidence(operations) {
  const { keys, writerOf, sightingsAt } = gather(operations);
  const canCount = (key, value) => keys.get(key).isCounter && isDecimal(value);
  const matters = (key, value) => canCount(key, value) || keys.get(key).checked.has(value);

  return {
    fingerprint({ revision, entries }) {
      let text = String(revision);
      for (const { key, value, revision } of entries) {
        const { id, named } = keys.get(key);
        if (named.has(revision)) text += ` ${id}@${revision}${JSON.stringify(value)}`;
        else text += matters(key, value) ? ` ${id}=${JSON.stringify(value)}` : ` ${id}`;
      }
      return text;
    },

    kindOf({ type, checks = [], ops = [], prefix, start, end }) {
      const shown = (key, value) => value !== undefined && (keys.get(key).values.has(value) || matters(key, value));
      const writes = ops.filter(({ op }) => op !== "get");
      const effects = writes.map(({ op, key, value, by = 1 }) => [op, key, shown(key, value) ? value : by]);
      return JSON.stringify([type, checks, effects, prefix, start, end]);
    },

    contradiction(before, after, input) {
      if (after.revision === before.revision) return undefined;
      if (writerOf.has(after.revision)) return writerOf.get(after.revision);
      for (const sighting of sightingsAt.get(after.revision) ?? []) {
        if (!holds(after, sighting.entry)) return sighting.operation;
      }
      for (const { key } of input.ops ?? before.entries) {
        const old = entryOf(before, key);
        const fresh = entryOf(after, key);
        if (old === fresh) continue;
        const { lastSightings, values, puts } = keys.get(key);
        const survivor = lastSightings.get(old?.revision);
        if (survivor?.floor >= after.revision) return survivor.operation;

        // A value that only one write can store was stored at the revision at which it was read.
        const reader = values.get(fresh?.value);
        if (reader === undefined || puts.get(fresh.value) !== 1 || canCount(key, fresh.value)) continue;
        if (reader.entry.revision !== after.revision) return reader.operation;
      }
      return undefined;
    },
  };
}

/** Whether the state has an entry as it was seen. */
export function holds(state, { key, value, revision }) {
  const entry = entryOf(state, key);
  return entry !== undefined && entry.revision === revision && (value === undefined || entry.value === value);
}

function gather(operations) {
  const keys = new Map();
  const about = (key) => {
    if (!keys.has(key)) {
      const tables = {
        named: new Set(),
        checked: new Set(),
        values: new Map(),
        puts: new Map(),
        lastSightings: new Map(),
      };
      keys.set(key, { id: keys.size, isCounter: false, ...tables });
    }
    return keys.get(key);
  };
  for (const { input } of operations) {
    for (const { key, revision, value } of input.checks ?? []) {
      about(key).named.add(revision);
      about(key).checked.add(value);
    }
    for (const { op, key, value } of input.ops ?? []) {
      const known = about(key);
      if (op === "increment") known.isCounter = true;
      if (op === "put" || op === "putIfAbsent") known.puts.set(value, (known.puts.get(value) ?? 0) + 1);
    }
  }

  const writerOf = new Map();
  const sightingsAt = new Map();
  for (const { operation, facts, floor } of withFloors(operations)) {
    if (facts.writes && facts.revision !== undefined) writerOf.set(facts.revision + 1, operation);
    for (const entry of facts.seen) {
      const { named, values, lastSightings } = about(entry.key);
      const last = lastSightings.get(entry.revision);
      const isNew = last === undefined || (entry.value !== undefined && !values.has(entry.value));
      if (!isNew && last.floor >= floor) continue;
      const sighting = { operation, entry, floor };
      if (last === undefined || last.floor < floor) lastSightings.set(entry.revision, sighting);
      if (!isNew) continue;
      named.add(entry.revision);
      if (entry.value !== undefined) values.set(entry.value, sighting);
      if (!sightingsAt.has(entry.revision)) sightingsAt.set(entry.revision, []);
      sightingsAt.get(entry.revision).push(sighting);
    }
  }
  return { keys, writerOf, sightingsAt };
}

/** Gives each answered operation the lowest revision that it can have met, by its output and by real time. */
function withFloors(operations) {
  const answered = operations
    .filter(({ output }) => output !== undefined)
    .map((operation) => {
      const facts = factsOf(operation);
      const floor = facts.seen.reduce((most, { revision }) => Math.max(most, revision), facts.revision ?? 0);
      return { operation, facts, floor };
    })
    .sort((a, b) => a.operation.call - b.operation.call);
  const byReturn = answered.toSorted((a, b) => a.operation.return - b.operation.return);
  let returned = 0;
  let reached = 0;
  for (const current of answered) {
    while (byReturn[returned].operation.return < current.operation.call) {
      const { floor, facts } = byReturn[returned++];
      reached = Math.max(reached, facts.writes ? floor + 1 : floor);
    }
    current.floor = Math.max(current.floor, reached);
  }
  return answered;
}
