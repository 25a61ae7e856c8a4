/** Turns a model into Spin's verifier, runs that, and reads its report. */
import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const modelsDir = fileURLToPath(new URL(".", import.meta.url));
const memoryMbMax = 2900;
const depthMax = 200_000;

function exists(program, flag) {
  return spawnSync(program, [flag]).status === 0;
}

/** Returns the command for Spin. If it is not on the PATH, Debian's package is unpacked in `dir`, and not installed. */
export function findSpin(dir) {
  if (!exists("gcc", "--version")) throw new Error("gcc is not on the PATH, and Spin needs it; install gcc");
  if (exists("spin", "-V")) return "spin";
  const download = () => spawnSync("apt-get", ["download", "-qq", "spin"], { cwd: dir }).status === 0;
  // A fresh machine has no package lists yet.
  if (!download() && !(spawnSync("apt-get", ["update", "-qq"]).status === 0 && download()))
    throw new Error("spin is not on the PATH, and apt-get could not download it; install it from https://spinroot.com");
  const archive = readdirSync(dir).find((name) => name.endsWith(".deb"));
  execFileSync("dpkg-deb", ["--extract", archive, "."], { cwd: dir });
  return join(dir, "usr/bin/spin");
}

/**
 * Reads what a verifier has printed. The verdict is "holds" only for a search that stored whole states and ran to its end.
 * It is "assertion" or "cycle" for a counter-example. Any other end throws.
 */
export function readReport(output) {
  const states = Number(/^\s*(\S+) states, stored/m.exec(output)?.[1]);
  const errors = Number(/, errors: (\d+)/.exec(output)?.[1]);
  const witnesses = new Set([...output.matchAll(/^witness: (\w+)/gm)].map(([, name]) => name));
  const cut =
    /max search depth too small|MEMLIM|out of memory|Interrupted|bit statespace|hash-compact|invalid array index/i;
  const [cause] = cut.exec(output) ?? [];
  if (cause) throw new Error(`the search is not complete: ${cause}`);
  if (errors > 0 && /^pan:\d+: assertion violated/m.test(output)) return { verdict: "assertion", states, witnesses };
  if (errors > 0 && /^pan:\d+: acceptance cycle/m.test(output)) return { verdict: "cycle", states, witnesses };
  if (errors === 0 && states > 0 && /^Full statespace search/m.test(output) && !/Search not completed/.test(output))
    return { verdict: "holds", states, witnesses };
  throw new Error(`the search has ended without a verdict:\n${output}`);
}

/** The verifier for one check, in a directory of its own. */
export class Verifier {
  #check;
  #dir;

  constructor(spin, dir, check) {
    this.#check = check;
    this.#dir = dir;
    mkdirSync(dir);
    for (const name of readdirSync(modelsDir))
      if (name.endsWith(".pml")) copyFileSync(join(modelsDir, name), join(dir, name));
    const defines = check.bounds.split(" ").map((bound) => `-D${bound}`);
    const output = this.#run(spin, [...defines, "-a", `${check.model}.pml`]);
    if (/error/i.test(output) || !existsSync(join(dir, "pan.c"))) throw new Error(`spin has failed:\n${output}`);
    this.#compile("pan", this.isProgress ? ["-DNFAIR=12"] : ["-DSAFETY"]);
  }

  get isProgress() {
    return this.#check.bounds.split(" ").includes("PROGRESS");
  }

  /** Searches the model, or its broken variant `flaw`. */
  search(flaw) {
    const { isWeaklyFair } = this.#check;
    // -E: a state with no step left is no error. -n: no list of unreached lines.
    const flags = [
      "-E",
      "-n",
      `-m${depthMax}`,
      "-w23",
      ...(this.isProgress ? ["-a"] : []),
      ...(isWeaklyFair ? ["-f"] : []),
    ];
    return readReport(this.#run("./pan", flags, flaw));
  }

  /** Returns the steps of a counter-example, which for safety is a shortest one. */
  trace(flaw) {
    if (this.search(flaw).verdict === "holds") return [];
    if (!this.isProgress) {
      this.#compile("pan-bfs", ["-DSAFETY", "-DBFS"]);
      readReport(this.#run("./pan-bfs", ["-E", "-n"], flaw));
    }
    const lines = this.#run("./pan", ["-S"], flaw).split("\n");
    return lines.filter((line) => /^(node|elector|ballot|term|partition|time|a quorum|pan:\d+:) /.test(line));
  }

  /** Nothing is hashed away. The reduction of orders is off, since every step touches shared variables. */
  #compile(name, flags) {
    const all = ["-O1", "-w", "-DNOREDUCE", `-DMEMLIM=${memoryMbMax}`, ...flags, "-o", name, "pan.c"];
    execFileSync("gcc", all, { cwd: this.#dir });
  }

  #numberOf(flaw) {
    const file = `${this.#check.model}.pml`;
    const own = readFileSync(join(modelsDir, file), "utf8");
    const shared = own.includes('#include "paxos.pml"') ? readFileSync(join(modelsDir, "paxos.pml"), "utf8") : "";
    const number = new RegExp(`^#define ${flaw} (\\d+) +/\\*`, "m").exec(own + shared)?.[1];
    if (!number) throw new Error(`${file} has no broken variant ${flaw}; the file lists them at its top`);
    return number;
  }

  #run(program, flags, flaw) {
    const env = { ...process.env, FLAW: flaw ? this.#numberOf(flaw) : "0" };
    const { stdout, stderr, error } = spawnSync(program, flags, { cwd: this.#dir, env, encoding: "utf8" });
    if (error) throw error;
    return stdout + stderr;
  }
}
