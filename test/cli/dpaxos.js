import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { runCommand } from "#dist/cli/commands.js";
import { exitStatusOf } from "#dist/cli/exit.js";
import { shareCluster } from "../sdk/shared-cluster.js";

export const program = fileURLToPath(import.meta.resolve("#dist/cli/main.js"));

/** Starts a program. `ended` gives its `status`, its output as `bytes` and as `stdout`, and its `stderr`. */
export function start([file, ...words], { input = "", env = {} } = {}) {
  const child = spawn(file, words, {
    env: {
      ...process.env,
      DPAXOS_SERVER: "",
      DPAXOS_ZONE: "",
      DPAXOS_CREDENTIALS: "",
      DPAXOS_CA: "",
      DPAXOS_DEBUG: "",
      ...env,
    },
    timeout: 40_000,
    killSignal: "SIGKILL",
  });
  // A command that refuses its input need not read all of it.
  child.stdin.on("error", () => undefined).end(input);
  const ended = Promise.all([once(child, "close"), buffer(child.stdout), text(child.stderr)]).then(
    ([[status], bytes, stderr]) => ({ status, bytes, stdout: bytes.toString(), stderr }),
  );
  return { child, ended };
}

export const dpaxos = (words, options) => start([process.execPath, program, ...words], options).ended;

let lastInline = Promise.resolve();

/** As `dpaxos`, but in this process, which saves the start of one. Commands take turns, since they share its streams. */
function inline(words) {
  return (lastInline = lastInline.then(async () => {
    const result = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"]) {
      process[name].write = (chunk, done) => {
        result[name] += Buffer.from(chunk).toString();
        done?.();
        return true;
      };
    }
    try {
      await runCommand(words);
      return { ...result, status: process.exitCode ?? 0 };
    } catch (error) {
      return { ...result, status: exitStatusOf(error), stderr: `${result.stderr}dpaxos: ${error.message}\n` };
    } finally {
      delete process.stdout.write;
      delete process.stderr.write;
      process.exitCode = undefined;
    }
  }));
}

/** The command ended with `status`, one line that holds `cause`, and no other output. */
export function expectRefusal({ status, stdout, stderr }, expectedStatus, cause) {
  expect(stderr)
    .to.match(/^dpaxos: \P{Cc}+\n$/u)
    .and.include(cause);
  expect({ status, stdout }).to.deep.equal({ status: expectedStatus, stdout: "" });
}

const useCluster = shareCluster();

/** For a `describe`: the shared cluster, an SDK `client` in California, and ways to run commands from there. */
export function useCommandLine() {
  const cluster = useCluster();
  const cli = {
    cluster,
    env: () => ({ DPAXOS_SERVER: cluster.testbed.natsUrl("california"), DPAXOS_ZONE: "california" }),
    spawn: (words, options) => dpaxos(words, { env: cli.env(), ...options }),
    /** Only a command that is given `input` gets a process of its own. */
    run(words, { input } = {}) {
      if (input !== undefined) return cli.spawn(words, { input });
      const zone = words.includes("--zone") ? [] : ["--zone", "california"];
      return inline(["--server", cli.env().DPAXOS_SERVER, ...zone, ...words]);
    },
    /** The output of a command that must succeed. */
    async text(words, options) {
      const { status, stdout, stderr } = await cli.run(words, options);
      expect(status, stderr).to.equal(0);
      return stdout;
    },
    json: async (words, options) => JSON.parse(await cli.text(["--json", ...words], options)),
  };
  before(async () => (cli.client = await cluster.connect("california")));
  return cli;
}
