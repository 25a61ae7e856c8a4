/** The process behind a `Runner`. It answers each message with `{ failure }`, or with `{ error }` if it cannot do the job. */
import { register } from "node:module";
import { fileURLToPath } from "node:url";

async function load(sources) {
  if (Object.keys(sources).length > 0) register("./hooks.js", import.meta.url, { data: sources });
  await import("../simulator/run.js");
  for (const url of Object.keys(sources)) await import(url);
}

async function runScenario({ file, title }) {
  const { default: Mocha } = await import("mocha");
  const mocha = new Mocha({ fgrep: title, timeout: 0, reporter: class {} });
  const url = new URL(`../${file}`, import.meta.url);
  // Mocha would load the file with `require`, which goes round the hooks.
  mocha.suite.emit("pre-require", globalThis, fileURLToPath(url), mocha);
  await import(url);
  const failures = [];
  const { total, stats } = await new Promise((resolve) => {
    const run = mocha.run(() => resolve(run)).on("fail", (test, error) => failures.push(error));
  });
  if (total !== 1) throw new Error(`${total} tests of ${file} have "${title}" in their title, not one`);
  if (stats.pending > 0) throw new Error(`the test "${title}" of ${file} is pending`);
  return failures[0];
}

async function perform({ sources, scenario, seed }) {
  if (sources) return load(sources);
  if (scenario) return runScenario(scenario);
  return (await import("../simulator/run.js")).runSeed(seed).failure;
}

process.on("disconnect", () => process.exit());
process.on("message", (job) =>
  perform(job).then(
    (failure) =>
      process.send({
        failure: failure && { name: failure.name, message: failure.message, isForbiddenStep: failure.isForbiddenStep },
      }),
    (error) => process.send({ error: error.message }),
  ),
);
