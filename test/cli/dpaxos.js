import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { shareCluster } from "../sdk/shared-cluster.js";

export const program = fileURLToPath(import.meta.resolve("#dist/cli/main.js"));

/** Starts a program. `ended` gives its `status`, its output as `bytes` and as `stdout`, and its `stderr`. */
export function start([file, ...words], { input = "", env = {} } = {}) {
  const child = spawn(file, words, {
    env: { ...process.env, DPAXOS_SERVER: "", DPAXOS_ZONE: "", DPAXOS_DEBUG: "", ...env },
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

export const startDpaxos = (words, options) => start([process.execPath, program, ...words], options);

export const dpaxos = (words, options) => startDpaxos(words, options).ended;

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
    run: (words, options) => dpaxos(words, { env: cli.env(), ...options }),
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
