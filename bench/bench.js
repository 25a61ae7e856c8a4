import { mkdirSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { fileURLToPath } from "node:url";
import { tableLines } from "#dist/cli/output/table.js";
import { startCluster } from "../test/support/cluster.js";
import { drawChart } from "./chart.js";

const resultsDir = fileURLToPath(new URL("results/", import.meta.url));

export function zonesFile(name) {
  return fileURLToPath(new URL(`../zones/${name}.yaml`, import.meta.url));
}

function shown(value) {
  if (typeof value !== "number") return String(value ?? "");
  return Math.abs(value) >= 100 || Number.isInteger(value)
    ? Math.round(value).toLocaleString("en")
    : value.toPrecision(3);
}

/** What one experiment works with. It keeps the tables for the JSON file, and ends whatever the experiment started. */
export class Bench {
  #name;
  #tables = [];
  #running = [];

  constructor(name) {
    this.#name = name;
    mkdirSync(resultsDir, { recursive: true });
  }

  /** Takes anything that has a `stop`. */
  own(thing) {
    this.#running.push(thing);
    return thing;
  }

  async cluster(options) {
    return this.own(await startCluster(options));
  }

  async stopAll() {
    for (const thing of this.#running.splice(0).reverse()) await thing.stop();
  }

  progress(line) {
    console.error(`  ${this.#name}: ${line}`);
  }

  /** `rows` are objects with the same fields, which are the columns. */
  table(title, rows) {
    this.#tables.push({ title, rows });
    const lines = tableLines([Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(shown))]);
    console.log(["", title, ...lines, ""].join("\n"));
    const machine = {
      cpu: cpus()[0].model,
      cores: cpus().length,
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      node: process.version,
    };
    this.write("json", JSON.stringify({ experiment: this.#name, machine, tables: this.#tables }, null, 2));
  }

  /** Takes the options of `drawChart`. */
  chart(name, options) {
    this.write(`${name}.svg`, drawChart(options));
  }

  /** Writes a file among the results, and gives its path. */
  write(suffix, text) {
    const path = `${resultsDir}${this.#name}.${suffix}`;
    writeFileSync(path, `${text}\n`);
    return path;
  }
}
