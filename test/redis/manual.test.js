import { readFileSync } from "node:fs";
import { expect } from "chai";
import { loadClusterFile } from "#dist/cluster/file/load.js";
import { defaultPort } from "#dist/testbed/defaults.js";
import { planPorts } from "#dist/testbed/ports.js";
import { page, pageWithTables } from "./command-table.js";

describe("the manual on Redis", () => {
  it("lists the commands that the port has", async () => {
    expect(readFileSync(page, "utf8"), "run node test/redis/command-table.js").to.equal(await pageWithTables());
  });

  it("gives the ports of npm start", () => {
    const { nodes } = planPorts(loadClusterFile("zones/three.yaml"), defaultPort);
    for (const file of ["README.md", page]) {
      const examples = [...readFileSync(file, "utf8").matchAll(/^redis-cli -p (\d+) .*# .*(Tokyo|Virginia)/gm)];
      expect(examples, file).to.have.length.of.at.least(2);
      for (const [line, port, zone] of examples)
        expect(nodes.find(({ redis }) => redis === Number(port))?.zone, line).to.equal(zone.toLowerCase());
    }
  });
});
