import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { onBoth } from "./sdk.js";

const mocha = fileURLToPath(import.meta.resolve("mocha/bin/mocha.js"));
const here = fileURLToPath(new URL(".", import.meta.url));
const files = readdirSync(here).filter((file) => file.endsWith(".test.js") && !import.meta.url.endsWith(`/${file}`));

let run;

/** This pass runs beside the pass on NATS. */
function begin() {
  if (run) return run;
  const words = [mocha, "--no-package", "--timeout", "60000", "--no-color", "--fgrep", "[embedded]", ...files];
  const child = spawn(process.execPath, words, { cwd: here, env: { ...process.env, DPAXOS_TEST_EMBEDDED: "1" } });
  return (run = { child, ended: Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]) });
}

onBoth.begin = () => void begin();
after(() => run?.child.kill());

describe("the SDK's suites", () => {
  it("pass against an embedded cluster too, whose process then ends by itself", async function () {
    this.timeout(240_000);
    const [[status], stdout, stderr] = await begin().ended;
    expect({ status, stderr }, stdout).to.deep.equal({ status: 0, stderr: "" });
    const countOnNats = onBoth.suites.reduce((count, suite) => count + suite.total(), 0);
    expect(Number(/(\d+) passing/.exec(stdout)?.[1]), stdout).to.be.at.least(Math.max(1, countOnNats));
  });
});
