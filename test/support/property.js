/** Runs fast-check properties repeatably, and names the arbitraries that many of them use. */
import fc from "fast-check";

/**
 * The seed is fixed, so a failure repeats. Values are drawn without fast-check's bias towards small ones, since the
 * tests count on long runs and check how often they reach each case.
 */
const repeatable = { seed: 1, unbiased: true };

/** Checks `property` on `numRuns` inputs, and shrinks the first that fails. */
export function checkProperty(numRuns, property, options) {
  return fc.assert(property, { ...repeatable, numRuns, ...options });
}

/** One value of `arbitrary`, for a test that makes a single long run on real files, which shrinking could not repeat. */
export function sampleOf(arbitrary) {
  return fc.sample(arbitrary, { ...repeatable, numRuns: 1 })[0];
}

/** True once in `count` times. */
export const oneIn = (count) => fc.nat(count - 1).map((number) => number === count - 1);

export const arrayUpTo = (maxLength, item) => fc.array(item, { maxLength, size: "max" });

export const arrayOfLength = (length, item) => fc.array(item, { minLength: length, maxLength: length });

/** A string of up to `maxLength` of the `letters`. */
export const textUpTo = (maxLength, letters) =>
  fc.string({ unit: fc.constantFrom(...letters), maxLength, size: "max" });

/** Null once in `count` times, and otherwise a value of `arbitrary`. */
export const nullOneIn = (count, arbitrary) => fc.option(arbitrary, { freq: count });

/**
 * An endless supply of choices, for a run that learns only as it goes what it must choose, such as which sectors of a
 * write a power cut keeps. It does not shrink, so prefer an arbitrary that describes the input.
 */
export const choices = fc.infiniteStream(fc.nat(), { noHistory: true }).map((numbers) => {
  const below = (bound) => Math.floor((numbers.next().value / 2 ** 31) * bound);
  return {
    below,
    pick: (items) => items[below(items.length)],
    oneIn: (count) => below(count) === 0,
    upTo: (countMax, item) => Array.from({ length: below(countMax + 1) }, item),
  };
});
