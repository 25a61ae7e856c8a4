/**
 * A mutant is the product with one rule broken, by replacing text in its source as it is loaded. Each file in `patches/`
 * exports a list named `mutants`, whose members have these fields:
 *
 * - `name`, and `flaw`, which is its line in `docs/testing.md`.
 * - `file` (under `src/`, without `.ts`), `find` and `replace`; or `patches`, a list of such triples.
 * - `scenario`, optionally: `{ file, title }`, a file under `test/` and words from the title of one test in it. That test
 *   must catch the mutant, in its own process. Without it, a seed of the simulator must.
 * - `suits`, optionally: given what a seed has drawn (`simulator/setting.js`), whether the seed is worth a try.
 * - `keepsAssertions`, optionally. In seeds the product's own assertions are otherwise turned off, so that it is the
 *   simulator's checks that must see the flaw.
 * - `caughtBy`, optionally: a pattern that the failure's message must match.
 */
import { readdirSync, readFileSync } from "node:fs";

const folder = new URL("patches/", import.meta.url);
const files = readdirSync(folder).sort();
const modules = await Promise.all(files.map((file) => import(new URL(file, folder))));

export const mutants = modules.flatMap((module) => module.mutants);

/** The mutants of `src/paxos/`. Each counts as caught only if the step check fails, and does so before any other check. */
export const stepMutants = mutants
  .filter((mutant) => (mutant.patches ?? [mutant]).some(({ file }) => file.startsWith("paxos/")))
  .map((mutant) => ({ ...mutant, needsForbiddenStep: true }));

const noAssertions = { file: "base/invariants", find: `if (!condition) throw`, replace: `if (false) throw` };

/** The patched TypeScript, by file. Throws unless each text to be replaced stands in its file exactly once. */
export function patchedSources(mutant) {
  const sources = new Map();
  const patches = [
    ...(mutant.patches ?? [mutant]),
    ...(mutant.scenario || mutant.keepsAssertions ? [] : [noAssertions]),
  ];
  for (const { file, find, replace } of patches) {
    const source = sources.get(file) ?? readFileSync(new URL(`../../src/${file}.ts`, import.meta.url), "utf8");
    const pieces = source.split(find);
    if (pieces.length !== 2)
      throw new Error(`mutant ${mutant.name} fits src/${file}.ts in ${pieces.length - 1} places, not in one`);
    if (find === replace) throw new Error(`mutant ${mutant.name} changes nothing in src/${file}.ts`);
    sources.set(file, pieces.join(replace));
  }
  return sources;
}

/** Matches the message of a crash, also when an assertion such as `to.not.throw` quotes it. */
const crash = /\b(Type|Reference|Syntax|Range)Error\b|is not a function|is not defined|Cannot read properties/;

/**
 * Whether `failure` shows that a check has seen the flaw. Any careless patch can make a node crash, so a crash never
 * counts. A stall counts only in a scenario, and only if the mutant says which wait it expects to fail.
 */
export function isCaught({ scenario, caughtBy, needsForbiddenStep }, failure) {
  if (needsForbiddenStep) return failure?.isForbiddenStep === true;
  if (!failure || crash.test(failure.message) || caughtBy?.test(failure.message) === false) return false;
  if (failure.name === "Violation") return true;
  if (!scenario) return false;
  return failure.name === "AssertionError" || (failure.name === "Stall" && caughtBy !== undefined);
}
