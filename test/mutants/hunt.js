/** `node hunt.js MUTANT SEEDS`: prints the first seed whose safety checks catch the mutant, as JSON. */
import { register } from "node:module";

const [name, seedsMax] = process.argv.slice(2);
register("./hooks.js", import.meta.url, { data: name });
const { runSeed } = await import("../simulator/run.js");

let caught = null;
for (let seed = 1; seed <= Number(seedsMax) && !caught; seed++) {
  const { failure } = runSeed(seed);
  // A mutant that merely stalls, or throws for being ill-made, would say nothing about the safety checks.
  if (failure?.name === "Violation") caught = { seed, message: failure.message.split("\n")[0] };
}
console.log(JSON.stringify(caught));
