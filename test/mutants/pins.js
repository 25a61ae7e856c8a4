/** The files that `npm run mutants -- --pin` writes: the seed that catches each mutant, and the manual's table of them. */
import { readFileSync, writeFileSync } from "node:fs";
import { mutants } from "./catalog.js";

const pinsFile = new URL("pins.json", import.meta.url);
const manual = new URL("../../docs/testing.md", import.meta.url);

export function readPins() {
  return JSON.parse(readFileSync(pinsFile, "utf8"));
}

export function writePins(pins) {
  const kept = mutants.filter(({ name, scenario }) => !scenario && name in pins).map(({ name }) => [name, pins[name]]);
  writeFileSync(pinsFile, `${JSON.stringify(Object.fromEntries(kept), undefined, 2)}\n`);
}

export function writeTable() {
  const rows = [
    ["Mutant", "Flaw", "Caught by"],
    ...mutants.map(({ name, flaw, scenario }) => [`\`${name}\``, flaw, scenario ? "a scenario" : "a seed"]),
  ];
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  rows.splice(
    1,
    0,
    widths.map((width) => "-".repeat(width)),
  );
  const table = rows.map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |\n`);
  const text = readFileSync(manual, "utf8");
  const old = /^\| Mutant .*\n(\|.*\n)+/m;
  if (!old.test(text)) throw new Error("docs/testing.md has no table of mutants");
  writeFileSync(
    manual,
    text.replace(old, () => table.join("")),
  );
}
