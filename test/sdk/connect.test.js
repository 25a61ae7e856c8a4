import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { promisify } from "node:util";
import { expect } from "chai";
import * as dpaxos from "dpaxos";
import { claimPorts } from "../support/cluster.js";
import { zoneNames } from "./shared-cluster.js";
import { failure, useSdk } from "./sdk.js";

const { connect, InvalidArgumentError, UnavailableError } = dpaxos;

/** Runs a module in a process of its own, which must end by itself, and gives its output. */
async function runModule(source) {
  const options = { cwd: new URL(".", import.meta.url), timeout: 30_000 };
  return (await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", source], options)).stdout;
}

describe("the SDK's entry point", () => {
  it("loads neither LMDB nor the server", async () => {
    const hooks = `import { writeSync } from "node:fs";
      export const load = (url, context, next) => (writeSync(1, url + "\\n"), next(url, context));`;
    const loaded = await runModule(`import { createRequire, register } from "node:module";
      register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)});
      await import("dpaxos");
      console.log(Object.keys(createRequire(import.meta.url).cache).join("\\n"));`);
    expect(loaded).to.include("/dist/sdk/client.js").and.include("/node_modules/nats/");
    expect(loaded).to.not.match(
      /\/node_modules\/(@?lmdb|pino|prom-client|yargs)\/|\/dist\/(daemon|gateway|node|partition|storage|testbed|cli)\//,
    );
  });

  it("has a class for each code of error", () => {
    const classes = Object.values(dpaxos).filter((value) => value.prototype instanceof dpaxos.DPaxosError);
    const errors = classes.map((Class) => new Class("cause"));
    expect(Object.fromEntries(errors.map(({ code, name }) => [code, name]))).to.deep.equal({
      INVALID_ARGUMENT: "InvalidArgumentError",
      LIMIT_EXCEEDED: "LimitExceededError",
      DENIED: "DeniedError",
      OVERLOADED: "OverloadedError",
      CONFLICT: "ConflictError",
      COMPACTED: "CompactedError",
      CLOSED: "ClosedError",
      UNAVAILABLE: "UnavailableError",
      OUTCOME_UNKNOWN: "OutcomeUnknownError",
    });
  });
});

describe("connect", () => {
  const sdk = useSdk();
  const serverOf = (zone) => sdk.cluster.testbed.natsUrl(zone);
  let ports;
  let nobody;
  before(async () => {
    ports = await claimPorts();
    nobody = `127.0.0.1:${ports.first}`;
  });
  after(() => ports.release());

  it("takes the nearest zone, and learns the others", async () => {
    for (const zone of zoneNames) {
      const client = await sdk.cluster.connect(zone, { zone: undefined });
      expect([client.zone, client.zones]).to.deep.equal([zone, zoneNames]);
    }
  });

  it("finds the one server of a list that answers, and sees every node from there", async () => {
    const client = await sdk.cluster.connect("tokyo", { servers: [nobody, serverOf("tokyo")] });
    const { cluster, zone, nodes } = await client.status();
    expect([cluster, zone, nodes.filter(({ state }) => state === "up").length]).to.deep.equal(["shared", "tokyo", 9]);
  });

  it("refuses a zone that the cluster does not have", async () => {
    await failure(connect({ servers: serverOf("tokyo"), zone: "paris" }), InvalidArgumentError, '"paris"');
  });

  it("names a server that it cannot reach, but not its password", async () => {
    const error = await failure(connect({ servers: `nats://me:secret@${nobody}` }), UnavailableError, nobody);
    expect(error.message).to.not.include("secret");
  });

  it("gives up at its deadline on a server that says nothing", async () => {
    const sockets = [];
    const server = createServer((socket) => sockets.push(socket));
    await once(server.listen(ports.first + 1, "127.0.0.1"), "listening");
    try {
      await failure(connect({ servers: `127.0.0.1:${ports.first + 1}`, timeoutMs: 200 }), UnavailableError, "timeout");
    } finally {
      for (const socket of sockets) socket.destroy();
      server.close();
    }
  });

  it("leaves nothing that keeps a process alive once the client is closed", async () => {
    const output = await runModule(`import { connect } from "dpaxos";
      const client = await connect({ servers: "${serverOf("tokyo")}", timeoutMs: 600_000 });
      console.log((await client.partition("${sdk.name}").increment("n")).value);
      await client.close();`);
    expect(output).to.equal("1\n");
  });
});
