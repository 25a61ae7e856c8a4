/** `npm run mutants [-- NAME...]`: requires the simulator to catch each mutant, and prints how many seeds that takes. */
import { execFile } from "node:child_process";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { runSeed } from "../simulator/run.js";
import { mutants } from "./patches.js";

const seedsMax = 20_000;
const hunt = fileURLToPath(new URL("hunt.js", import.meta.url));
const mocha = fileURLToPath(import.meta.resolve("mocha/bin/mocha.js"));
const scenarios = fileURLToPath(new URL("../scenarios/members.test.js", import.meta.url));
const all = mutants.map(({ name }) => name);
const names = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = names.find((name) => !all.includes(name));
if (unknown !== undefined) {
  console.error(`there is no mutant ${JSON.stringify(unknown)}; the mutants are ${all.join(", ")}`);
  process.exit(2);
}

const queue = [...names];
let survivors = 0;
const run = promisify(execFile);

async function huntWithSeeds(name) {
  const { stdout } = await run(process.execPath, ["--max-semi-space-size=64", hunt, name, String(seedsMax)]);
  const caught = JSON.parse(stdout);
  const { failure } = caught ? runSeed(caught.seed) : {};
  if (failure) throw new Error(`seed ${caught.seed} fails without any mutant`, { cause: failure });
  return caught && `seed ${String(caught.seed).padEnd(5)} ${caught.message}`;
}

async function huntWithScenario(name, title) {
  const failuresOf = async (flags) => {
    const words = [
      ...flags,
      mocha,
      "--no-package",
      "--timeout",
      "60000",
      "--reporter",
      "json",
      "--fgrep",
      title,
      scenarios,
    ];
    const { stdout } = await run(process.execPath, words, { env: { ...process.env, DPAXOS_MUTANT: name } }).catch(
      (error) => error,
    );
    const { tests, failures } = JSON.parse(stdout);
    if (tests.length !== 1) throw new Error(`${tests.length} scenarios have "${title}" in their title`);
    return failures;
  };
  if ((await failuresOf([])).length > 0) throw new Error(`"${title}" fails without any mutant`);

  const [failure] = await failuresOf(["--import", new URL("register.js", import.meta.url).href]);
  return failure && `scenario   ${failure.err.message.split("\n")[0]}`;
}

async function work() {
  for (let name = queue.shift(); name !== undefined; name = queue.shift()) {
    const { scenario } = mutants.find((mutant) => mutant.name === name);
    const verdict = await (scenario ? huntWithScenario(name, scenario) : huntWithSeeds(name));
    if (!verdict) survivors++;
    console.log(`${name.padEnd(26)} ${verdict || `SURVIVES ${scenario ? "its scenario" : `${seedsMax} seeds`}`}`);
  }
}

await Promise.all(Array.from({ length: availableParallelism() }, work));
console.log(`${names.length - survivors} of ${names.length} mutants caught`);
process.exitCode = survivors > 0 ? 1 : 0;
