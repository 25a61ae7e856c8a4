/** Searches the models, checks their witnesses, and has each broken variant refuted. See README.md. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { checks } from "./checks.js";
import { findSpin, Verifier } from "./verifier.js";

const usage = "usage: npm run spec -- [--quick] [CHECK...], or npm run spec -- CHECK --trace FLAW";

function select(names, isQuick) {
  const unknown = names.find((name) => !checks.some((check) => check.name === name));
  if (unknown)
    throw new Error(`there is no check ${unknown}; the checks are ${checks.map(({ name }) => name).join(", ")}`);
  return checks.filter(({ name, isLarge }) => (names.length > 0 ? names.includes(name) : !(isQuick && isLarge)));
}

/** Returns what is wrong, as a list of sentences. */
function runCheck(verifier, { name, witnesses = [], flaws = [] }) {
  const report = verifier.search();
  if (report.verdict !== "holds") return [`a property does not hold; see \`npm run spec -- ${name} --trace ""\``];
  const refutation = verifier.isProgress ? "cycle" : "assertion";
  const missed = witnesses.filter((witness) => !report.witnesses.has(witness));
  const unrefuted = flaws.filter((flaw) => verifier.search(flaw).verdict !== refutation);
  console.log(
    `${name}: ${report.states.toLocaleString("en")} states, ${witnesses.length - missed.length} witnesses, ` +
      `${flaws.length - unrefuted.length} broken variants refuted`,
  );
  return [
    ...missed.map((witness) => `no state is a witness of ${witness}`),
    ...unrefuted.map((flaw) => `the broken variant ${flaw} is not refuted`),
  ];
}

function main(dir) {
  const options = { quick: { type: "boolean" }, trace: { type: "string" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.trace !== undefined && positionals.length !== 1) throw new Error(usage);
  const selected = select(positionals, values.quick);
  const spin = findSpin(dir);
  for (const check of selected) {
    try {
      const verifier = new Verifier(spin, join(dir, check.name), check);
      if (values.trace !== undefined) console.log(verifier.trace(values.trace).join("\n") || "no counter-example");
      else for (const problem of runCheck(verifier, check)) fail(`${check.name}: ${problem}`);
    } catch (error) {
      fail(`${check.name}: ${error.message}`);
    }
  }
}

function fail(message) {
  console.error(`FAILED ${message}`);
  process.exitCode = 1;
}

const dir = mkdtempSync(join(tmpdir(), "dpaxos-spec-"));
try {
  main(dir);
} catch (error) {
  fail(error.message);
} finally {
  rmSync(dir, { recursive: true, force: true });
}
