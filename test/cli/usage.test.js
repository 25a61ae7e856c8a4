import { expect } from "chai";
import { runCommand } from "#dist/cli/run-command.js";
import { InvalidArgumentError } from "#dist/base/errors.js";
import { shippedFile } from "../cluster-file/samples.js";
import { claimPorts } from "../support/cluster.js";
import { dpaxos, expectRefusal, program, start } from "./dpaxos.js";

const mistakes = [
  ["pt a b", 'there is no such command; did you mean "put"?'],
  ["put a", 'an operand is missing from "dpaxos put <partition> <key> [value]"'],
  ["partition show", 'an operand is missing from "dpaxos partition show <partition>"'],
  ["put a b c d", "Unknown argument: d"],
  ["put a b -x", 'put "--" before text that starts with a dash'],
  ["get a b --zone", "--zone needs a value"],
  ["get a b --zone x --zone=y", "--zone is given twice"],
  ["get a b --server ,", "--server is empty"],
  ["get a b --server 127.0.0.1:99999", "--server must be a URL such as nats://host:4222"],
  ["get a b --timeout 5", "--timeout 5 needs a unit"],
  ["get a b --timeout soon", '--timeout must be a time from 1ms to 24h, such as 30s, not "soon"'],
  ["list a --limit -3", '--limit must be a whole number from 1 to 9007199254740991, not "-3"'],
  ["increment a b 1e3", "the amount must be a whole number"],
  ["txn a no-such-file.json", "no-such-file.json: there is no such file"],
  ["partition", "partition needs one of create, list"],
  ["partition create", "name the partition, or add --generate"],
  ["partition create a --election raft", 'Given: "raft"'],
  ["partition create a --zone-failures 8", "--zone-failures must be a whole number from 0 to 7"],
  ["partition update a", "there is nothing to change"],
  ["partition update a --zones x --any-zone", "--zones and --any-zone contradict each other"],
  ["partition move a", "Missing required argument: to"],
  ["partition move --to x", "name either one partition or a --prefix"],
  ["partition move a --prefix b --to x", "name either one partition or a --prefix"],
  ["leader handoff a", "Missing required argument: to"],
  ["node --zones a --name b --data c --http localhost", "--http must be"],
  ["init --zones no-such-file.yaml", "no-such-file.yaml: there is no such file"],
];

describe("the command line, with no cluster,", () => {
  const { DPAXOS_SERVER: serverBefore = "" } = process.env;
  let ports;
  let env;

  // A command that is wrongly accepted must not reach a cluster that runs on this machine.
  before(async () => {
    ports = await claimPorts();
    env = { DPAXOS_SERVER: `nats://127.0.0.1:${ports.first}` };
    Object.assign(process.env, env);
  });
  after(async () => {
    process.env.DPAXOS_SERVER = serverBefore;
    await ports.release();
  });

  for (const [line, cause] of mistakes) {
    it(`refuses "${line}"`, async () => {
      const error = await runCommand(line.split(" ")).catch((thrown) => thrown);
      expect(error).to.be.instanceOf(InvalidArgumentError);
      expect(error.message).to.include(cause).and.not.include("\n");
    });
  }

  it("repeats little of a huge argument", async () => {
    const huge = "x".repeat(100_000);
    const lines = [
      [huge],
      ["get", "a", "b", "://".repeat(30_000)],
      ["txn", "a", huge],
      ["restore", huge],
      ["partition", "create", "a", "--reads", huge],
      ["init", "--zones", huge],
    ];
    for (const words of lines) {
      const error = await runCommand(words).catch((thrown) => thrown);
      expect(error).to.be.instanceOf(InvalidArgumentError).with.property("message").with.lengthOf.below(400);
    }
  });

  it("takes a word from a fixed list in any letter case", async () => {
    const words = "partition create a --placement MANUAL --election Leader-Zone --timeout 200MS".split(" ");
    expect((await runCommand(words).catch((thrown) => thrown)).message).to.include("cannot reach a NATS server");
  });

  it("shows help with examples", async () => {
    const [top, move] = await Promise.all([dpaxos([]), dpaxos(["partition", "move", "-h"])]);
    expect([top.status, move.status]).to.deep.equal([0, 0]);
    expect(top.stdout).to.include("Examples:").and.include("Exit status: 0 done");
    expect(move.stdout).to.include("dpaxos partition move --prefix user: --to tokyo");
  });

  it("ends bad usage with status 2 and one line, in which no escape reaches the terminal", async () => {
    expectRefusal(await dpaxos(["get", "a", "b", "\x1b[2J"], { env }), 2, "Unknown argument: \\u001b[2J");
  });

  it("refuses a value on standard input that is past the limit", async () => {
    const input = Buffer.alloc(2 ** 20 + 1);
    expectRefusal(await dpaxos(["put", "a", "b"], { env, input }), 2, "larger than the limit of 1 MiB");
  });

  it("refuses an argument that is not UTF-8", async () => {
    const script = String.raw`"$@" put a "$(printf 'caf\351')" c`;
    const { ended } = start(["sh", "-c", script, "sh", process.execPath, program], { env });
    expectRefusal(await ended, 2, "an argument is not valid UTF-8");
  });

  it("names the nodes of the file when asked to run another", async () => {
    const words = ["node", "--zones", shippedFile("one"), "--name", "x", "--data", "x", "--nats", env.DPAXOS_SERVER];
    expectRefusal(await dpaxos(words), 2, 'has no node "x"; its nodes are local-1, local-2, local-3');
  });

  it("names a server that it cannot reach, with status 3", async () => {
    expectRefusal(await dpaxos(["get", "a", "b", "--timeout", "300ms"], { env }), 3, `127.0.0.1:${ports.first}`);
  });
});
