import { expect } from "chai";
import { InvalidArgumentError, UnavailableError } from "dpaxos";
import { startCluster } from "dpaxos/embedded";
import { failure } from "../sdk/sdk.js";
import { until } from "../support/cluster.js";

const config = { name: "two", zones: { east: { nodes: 1 }, west: { nodes: 1 } }, rttMs: { east: { west: 40 } } };

describe("finding trouble", () => {
  const lines = [];
  const reports = [];
  let cluster;
  let client;
  before(async () => {
    const log = (fields, message) => lines.push({ ...fields, message });
    const logger = { debug: log, info: log, warn: log, error: log };
    cluster = await startCluster({ config, delay: true, logger, slowMs: 0 });
    client = await cluster.connect({ follow: false, timeoutMs: 30_000, onCall: (report) => reports.push(report) });
  });
  after(() => cluster.close());

  it("ranks partitions by requests, by the bytes that are written or read, and by moves", async () => {
    await client.partition("written").put("k", Buffer.alloc(100_000));
    await client.partition("read").put("k", Buffer.alloc(40_000));
    for (let count = 0; count < 4; count++) await client.partition("read").get("k");
    for (let count = 0; count < 20; count++) await client.partition("chatty é").increment("n");
    await client.partition("roamer").put("k", "v");
    await client.partition("roamer").moveTo("west");
    const names = async (by, limit) => (await client.top({ by, limit })).partitions.map(({ name }) => name);
    expect(await names("requests", 1)).to.deep.equal(["chatty é"]);
    expect(await names("bytes", 2)).to.deep.equal(["read", "written"]);
    const { partitions, ...rest } = await client.top({ by: "moves" });
    expect(rest).to.deep.equal({ by: "moves", error: 0, silentNodes: [] });
    expect(partitions).to.have.length(1);
    expect(partitions[0]).to.include({ name: "roamer", node: "west-1", moves: 1 });
    await failure(client.top({ by: "size" }), InvalidArgumentError, "requests, bytes, moves");
    await failure(client.top({ limit: 101 }), InvalidArgumentError, "from 1 to 100");
  });

  it("logs where a request's time went, and neither its key nor its value", async () => {
    const partition = client.partition("distant");
    await partition.create({ election: "majority" });
    const isLogged = (line) => line.partition === "distant" && line.request === "write";
    await until(async () => (await partition.put("secret-key", "secret-value")) && lines.some(isLogged));
    const { stagesMs, durationMs, ...line } = lines.find(isLogged);
    expect(line).to.include({ message: "a request was slow", answer: "txn", clientZone: "east", node: "east-1" });
    expect(stagesMs).to.include.keys("serve", "queue", "commit");
    expect(stagesMs.commit).to.be.at.least(35);
    expect(Object.values(stagesMs).reduce((sum, each) => sum + each)).to.be.closeTo(durationMs, 0.5);
    expect(JSON.stringify(lines)).to.not.include("secret");
  });

  it("tells the hook of each call's partition, leader, attempts and time", async () => {
    const roamer = client.partition("roamer");
    await roamer.put("k", "text");
    reports.length = 0;
    await roamer.get("k");
    await client.partition("missing").get("k");
    await failure(roamer.increment("k"), InvalidArgumentError);
    expect(reports).to.have.length(3);
    expect(reports[0]).to.include({ partition: "roamer", type: "read", leader: "west-1", error: null });
    expect(reports[0].durationMs).to.be.at.least(35);
    expect(reports[1]).to.include({ partition: "missing", leader: null, attempts: 0, error: null });
    expect(reports[2]).to.include({ type: "write", error: "INVALID_ARGUMENT" });

    await (await cluster.connect({ timeoutMs: 30_000 })).partition("roamer").moveTo("east");
    await roamer.get("k");
    expect(reports[3].leader).to.equal("east-1");
    expect(reports[3].attempts).to.be.at.least(2);
    await failure(cluster.connect({ onCall: "log" }), InvalidArgumentError, "onCall must be a function");
  });

  it("serves calls whose hook throws, and warns once", async () => {
    const warnings = [];
    const { emitWarning } = process;
    process.emitWarning = (warning) => warnings.push(warning);
    try {
      const careless = await cluster.connect({ onCall: (report) => report.no.such });
      for (const expected of [1, 2])
        expect(await careless.partition("c").increment("n")).to.include({ value: expected });
    } finally {
      process.emitWarning = emitWarning;
    }
    expect(warnings).to.have.length(1);
  });

  it("names the nodes that top could not ask", async () => {
    await cluster.stopNode("west-1");
    expect((await client.top({ timeoutMs: 600 })).silentNodes).to.include("west-1");
    await cluster.stopNode("east-1");
    await failure(client.top({ timeoutMs: 50 }), UnavailableError, "no node answers");
  });
});
