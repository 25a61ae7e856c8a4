/** `npm run mutants`: requires each mutant to be caught by its pinned seed or its scenario. `--pin` finds new seeds. */
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { mutants, stepMutants } from "./catalog.js";
import { readPins, writePins, writeTable } from "./pins.js";
import { Trial } from "./trial.js";

const usage = "usage: npm run mutants -- [--pin | --hunt] [--steps] [--trust-scenarios] [--workers COUNT] [NAME...]";

function readOptions() {
  try {
    const options = { pin: { type: "boolean" }, hunt: { type: "boolean" }, workers: { type: "string" } };
    const { values, positionals } = parseArgs({
      options: { ...options, steps: { type: "boolean" }, "trust-scenarios": { type: "boolean" } },
      allowPositionals: true,
    });
    const { pin = false, hunt = false, workers = String(availableParallelism()) } = values;
    if (!/^[1-9]\d?$/.test(workers)) throw new Error("--workers must be a whole number from 1 to 99");
    const { steps = false } = values;
    if (steps && pin) throw new Error("--steps cannot be used with --pin");
    const all = (steps ? stepMutants : mutants).map(({ name }) => name);
    const unknown = positionals.find((name) => !all.includes(name));
    if (unknown !== undefined)
      throw new Error(`there is no mutant ${JSON.stringify(unknown)}; the mutants are ${all.join(", ")}`);
    const trustsScenarios = values["trust-scenarios"] ?? false;
    return {
      pin,
      steps,
      hunts: pin || hunt,
      trustsScenarios,
      workers: Number(workers),
      names: positionals.length > 0 ? positionals : all,
    };
  } catch (error) {
    console.error(`${error.message}\n${usage}`);
    process.exit(2);
  }
}

const { pin, steps, hunts, trustsScenarios, workers, names } = readOptions();
const startedAtMs = performance.now();
const pins = readPins();
const trials = (steps ? stepMutants : mutants)
  .filter(({ name }) => names.includes(name))
  .map((mutant) => new Trial(mutant, pins[mutant.name], hunts, trustsScenarios));
const waiting = [...trials];

/** When no mutant is left to begin with, a worker joins a hunt that is still going on. */
async function work() {
  for (let trial; (trial = waiting.shift() ?? trials.find(({ wantsHelp }) => wantsHelp));) {
    await trial.work();
    if (trial.workers > 0) continue;
    const { mutant, verdict } = trial;
    console.log(`${mutant.name.padEnd(28)} ${verdict.text}`);
    if (pin && verdict.seed !== undefined) writePins(Object.assign(pins, { [mutant.name]: verdict.seed }));
  }
}

await Promise.all(Array.from({ length: workers }, work));
if (pin) writeTable();
const survivors = trials.filter(({ verdict }) => !verdict.isCaught).length;
const seconds = ((performance.now() - startedAtMs) / 1000).toFixed(0);
console.log(
  `${trials.length - survivors} of ${trials.length} mutants caught${steps ? " by the step check" : ""} in ${seconds} s`,
);
const fails = survivors > (steps ? trials.length / 2 : 0);
if (fails && !hunts)
  console.log("A change to the protocol or the simulator shifts the seeds: run `npm run mutants -- --pin`.");
process.exitCode = fails ? 1 : 0;
