/** `npm run mutants [-- NAME...]`: requires the simulator to catch each mutant, and prints how many seeds that takes. */
import { execFile } from "node:child_process";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { runSeed } from "../simulator/run.js";
import { mutants } from "./patches.js";

const seedsMax = 20_000;
const hunt = fileURLToPath(new URL("hunt.js", import.meta.url));
const all = mutants.map(({ name }) => name);
const names = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = names.find((name) => !all.includes(name));
if (unknown !== undefined) {
  console.error(`there is no mutant ${JSON.stringify(unknown)}; the mutants are ${all.join(", ")}`);
  process.exit(2);
}

const queue = [...names];
let survivors = 0;
async function work() {
  for (let name = queue.shift(); name !== undefined; name = queue.shift()) {
    const { stdout } = await promisify(execFile)(process.execPath, [
      "--max-semi-space-size=64",
      hunt,
      name,
      String(seedsMax),
    ]);
    const caught = JSON.parse(stdout);
    if (!caught) survivors++;
    const { failure } = caught ? runSeed(caught.seed) : {};
    if (failure) throw new Error(`seed ${caught.seed} fails without any mutant`, { cause: failure });
    console.log(
      `${name.padEnd(26)} ${caught ? `seed ${String(caught.seed).padEnd(5)} ${caught.message}` : `SURVIVES ${seedsMax} seeds`}`,
    );
  }
}
await Promise.all(Array.from({ length: availableParallelism() }, work));
console.log(`${names.length - survivors} of ${names.length} mutants caught`);
process.exitCode = survivors > 0 ? 1 : 0;
