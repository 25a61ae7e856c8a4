import { expect } from "chai";
import { readdirSync, readFileSync } from "node:fs";
import { mutants } from "../mutants/catalog.js";

describe("the map in src/paxos/README.md", () => {
  const folder = new URL("../../src/paxos/", import.meta.url);
  const text = readFileSync(new URL("README.md", folder), "utf8");
  const sections = text
    .split("\n")
    .filter((line) => /^\| \d/.test(line))
    .map((line) => line.split("|").map((cell) => cell.trim()))
    .map(([, section, , scenario, mutantNames]) => ({ section, scenario, mutantNames }));
  const codeSpans = (cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, span]) => span);

  it("has a row for each section of the design", () => {
    const numbers = sections.map(({ section }) => section.split(" ")[0]);
    expect(numbers).to.deep.equal(["2", "4.2", "4.3", "4.3.1", "4.3.2", "4.3.4", "4.4", "4.5"]);
  });

  it("names every source file of the folder, and no other", () => {
    const named = new Set(codeSpans(text).filter((span) => span.endsWith(".ts")));
    const files = readdirSync(folder, { recursive: true }).filter((file) => file.endsWith(".ts"));
    expect([...named]).to.have.members(files);
  });

  it("names scenarios that exist", () => {
    for (const { scenario } of sections) {
      const [, file, title] = /^`(.+)`: "(.+)"$/.exec(scenario);
      const source = readFileSync(new URL(`../scenarios/${file}`, import.meta.url), "utf8");
      expect(source.includes(`("${title}`), scenario).to.equal(true);
    }
  });

  it("names mutants that exist", () => {
    const named = sections.flatMap(({ mutantNames }) => codeSpans(mutantNames));
    expect(named).to.not.have.lengthOf(0);
    expect(mutants.map(({ name }) => name)).to.include.members(named);
  });
});
