import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect } from "chai";

const lines = 30_000;

/** Runs `script` in a process that has a node's `logger`, `drain`, and `dropped()`, which reads the metric. */
function run(script, output) {
  const prelude = `
    const { openDaemonLog } = await import(${JSON.stringify(import.meta.resolve("#dist/daemon/log.js"))});
    const { processRegistry } = await import(${JSON.stringify(import.meta.resolve("#dist/daemon/metrics/process.js"))});
    const { logger, drain } = openDaemonLog("n", "info");
    const dropped = async () => Number(/^dpaxos_log_lines_dropped_total (\\d+)/m.exec(await processRegistry().metrics())[1]);`;
  return spawn(process.execPath, ["--input-type=module", "--eval", prelude + script], {
    stdio: ["ignore", output, "pipe", "ipc"],
  });
}

describe("a node's log", () => {
  it("drops whole lines while it is not read, counts them, and says how many afterwards", async () => {
    const child = run(
      `for (let line = 0; line < ${lines}; line++) logger.info({ line }, "a line");
       process.send(await dropped());
       process.once("message", () => drain().then(drain).then(drain).then(() => process.exit()));`,
      "pipe",
    );
    const [dropped] = await once(child, "message");
    child.send("go on");
    const logged = (await text(child.stdout)).trim().split("\n").map(JSON.parse);
    expect(dropped).to.be.within(1, lines - 1);
    expect(logged.pop()).to.include({ level: "warn", lines: dropped });
    expect(logged.map(({ line }) => line)).to.deep.equal(Array.from({ length: lines - dropped }, (_, line) => line));
  });

  it("bounds what libraries print to a standard error that is not read", async () => {
    const child = run(
      `for (let line = 0; line < ${lines}; line++) console.error("x".repeat(200));
       process.send(await dropped(), () => process.exit());`,
      "ignore",
    );
    const [[dropped], [status]] = await Promise.all([once(child, "message"), once(child, "exit")]);
    expect([dropped > lines / 2, status]).to.deep.equal([true, 0]);
  });

  it("has the last lines in its file when the process exits at once", async () => {
    const root = mkdtempSync(join(tmpdir(), "dpaxos-log-"));
    const file = openSync(join(root, "log"), "a");
    await once(
      run(`for (const word of ["one", "two", "three"]) logger.error({}, word); process.exit(70);`, file),
      "exit",
    );
    closeSync(file);
    const logged = readFileSync(join(root, "log"), "utf8").trim().split("\n").map(JSON.parse);
    rmSync(root, { recursive: true });
    expect(logged.map(({ msg }) => msg)).to.have.members(["one", "two", "three"]);
  });
});
