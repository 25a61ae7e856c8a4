/** Names up to this length are shown whole. */
const wholeLengthMax = 48;
/** How many characters are kept at each end of a longer name, and before and after a place where two names part. */
const kept = { atEnds: 10, before: 4, after: 8 };

function sharedLength(a: string[], b: string[]): number {
  const index = a.findIndex((character, at) => character !== b[at]);
  return index < 0 ? a.length : index;
}

/**
 * Returns a function that shortens any of `names`. It keeps every place at which two of them first differ, so different
 * names do not look the same.
 */
export function shortenerFor(names: string[]): (name: string) => string {
  const long = names.filter((name) => name.length > wholeLengthMax).sort();
  const sorted = long.map((name) => Array.from(name));
  const partings = new Set(sorted.slice(1).map((name, index) => sharedLength(name, sorted[index] ?? [])));
  const keptPlaces = new Set<number>();
  for (const at of partings) for (let step = -kept.before; step < kept.after; step++) keptPlaces.add(at + step);
  return (name) => {
    if (name.length <= wholeLengthMax) return name;
    const characters = Array.from(name);
    const isKept = (at: number): boolean =>
      at < kept.atEnds || at >= characters.length - kept.atEnds || keptPlaces.has(at);
    return characters.map((character, at) => (isKept(at) ? character : isKept(at - 1) ? "…" : "")).join("");
  };
}
