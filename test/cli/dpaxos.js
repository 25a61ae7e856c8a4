import { expect } from "chai";
import { runCommand } from "#dist/cli/run-command.js";
import { exitStatusOf } from "#dist/cli/output/exit.js";
import { shareCluster } from "../sdk/shared-cluster.js";
import { dpaxos } from "./command.js";

export { dpaxos, program, start } from "./command.js";

let lastInline = Promise.resolve();

/** Runs a command in this process, which is faster than `dpaxos`. Commands run one at a time, as they share streams. */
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

/** Expects that the command ended with `expectedStatus`, one line that holds `cause`, and no other output. */
export function expectRefusal({ status, stdout, stderr }, expectedStatus, cause) {
  expect(stderr)
    .to.match(/^dpaxos: \P{Cc}+\n$/u)
    .and.include(cause);
  expect({ status, stdout }).to.deep.equal({ status: expectedStatus, stdout: "" });
}

const useCluster = shareCluster();

/** Gives a suite the shared cluster, an SDK `client` in California, and functions that run commands from there. */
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
