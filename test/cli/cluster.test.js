import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { connect, UnavailableError } from "dpaxos";
import { connectAnywhere, connectInZone } from "#dist/cli/connection/dev-cluster.js";
import { until } from "../support/cluster.js";
import { dpaxos, expectRefusal, useCommandLine } from "./dpaxos.js";

describe("the commands for a cluster", () => {
  const cli = useCommandLine();
  let scratch;
  before(async () => (scratch = await mkdtemp(join(tmpdir(), "dpaxos-cli-"))));
  after(() => rm(scratch, { recursive: true, force: true }));

  it("show every node", async () => {
    const { stdout } = await until(async () => {
      const result = await cli.run(["status"]);
      return result.status === 0 && result;
    });
    expect(stdout).to.include("Cluster shared, seen from california");
    expect(stdout.match(/^\w+-\d +\w+ +up +[\d.]+ ms/gm)).to.have.length(9);
  });

  it("wait until a node may be stopped", async () => {
    const { mayStop, nodes } = await cli.json(["status", "--wait", "--timeout", "50s"]);
    expect(mayStop).to.equal(true);
    expect(nodes.map(({ short }) => short)).to.deep.equal(new Array(9).fill(0));
  });

  it("show the busiest partitions", async () => {
    await cli.run(["put", "heavy\nname", "k", "v".repeat(100_000)]);
    const { stdout } = await cli.run(["top", "--by", "bytes", "--limit", "100"]);
    expect(stdout).to.match(/^PARTITION +NODE +REQUESTS\/S +BYTES\/S +MOVES\n/);
    expect(stdout).to.match(/^heavy\\nname +\w+-\d +[\d.]+ +[\d.]+ KiB +0$/m);
    expect(JSON.parse((await cli.run(["top", "--limit", "1", "--json"])).stdout).partitions).to.have.length(1);
    expectRefusal(await cli.run(["top", "--limit", "0"]), 2, "--limit");
  });

  it("change nothing when init runs again", async () => {
    const { stdout } = await cli.spawn(["init", "--zones", cli.cluster.testbed.zonesFile, "--json"]);
    expect(JSON.parse(stdout)).to.deep.equal({ cluster: "shared", created: false });
  });

  it("compact a node while it takes writes", async () => {
    const partition = cli.client.partition("compacted");
    await partition.put("n", "0");
    const { leader } = await partition.describe();
    let result;
    const compacting = cli.json(["compact", leader]).then((json) => (result = json));
    let count = 0;
    const writing = (async () => {
      for (; !result; count++) await partition.increment("n");
    })();
    await compacting.finally(() => (result ??= {}));
    await writing;
    expect(result).to.have.keys("node", "bytesBefore", "bytesAfter").and.include({ node: leader });
    expect((await partition.get("n")).text()).to.equal(String(count));
    expect((await partition.verify()).ok).to.equal(true);
    expectRefusal(await cli.run(["compact", "paris-1"]), 2, 'there is no node "paris-1"');
  });

  it("refuse a zone that the cluster does not have", async () => {
    expectRefusal(await cli.run(["status", "--zone", "paris"]), 2, '"paris"');
  });

  it("refuse to run a node on a data directory or a port that is in use", async () => {
    const { testbed } = cli.cluster;
    const { dataDir, http } = testbed.manifest().nodes["tokyo-1"];
    const node = ["node", "--zones", testbed.zonesFile, "--name", "tokyo-1", "--nats", testbed.natsUrl("tokyo")];
    const [directory, port] = await Promise.all([
      dpaxos([...node, "--data", dataDir]),
      dpaxos([...node, "--data", join(scratch, "data"), "--http", new URL(http).host]),
    ]);
    expectRefusal(directory, 2, "in use");
    expectRefusal(port, 2, "in use");
  });

  describe("find the server of a dev cluster's zone", () => {
    const devCluster = (manifestPath = join(cli.cluster.testbed.dir, "cluster.json")) => ({
      firstPort: Number(new URL(cli.cluster.testbed.natsUrl("california")).port),
      manifestPath,
    });

    async function serversTried(manifestPath) {
      const tried = [];
      const client = await connectInZone(devCluster(manifestPath), "tokyo", (servers) => {
        tried.push(servers);
        return connect({ servers, zone: "tokyo" });
      });
      await client.close();
      return tried;
    }
    const servers = (...zones) => zones.map((zone) => cli.cluster.testbed.natsUrl(zone));

    it("from cluster.json", async () => {
      expect(await serversTried()).to.deep.equal(servers("tokyo"));
    });

    it("or of the next zone, if none is named and the first is gone", async () => {
      const [gone, next] = servers("california", "virginia");
      const reach = (server) => (server === gone ? Promise.reject(new UnavailableError("gone")) : server);
      expect(await connectAnywhere(devCluster(), reach)).to.equal(next);
    });

    it("by asking the first server, where there is no such file", async () => {
      expect(await serversTried(join(scratch, "none.json"))).to.deep.equal(servers("california", "tokyo"));
    });

    it("by asking the first server, where the file describes a cluster on other ports", async () => {
      const path = join(scratch, "other.json");
      await writeFile(path, JSON.stringify({ zones: { tokyo: { nats: servers("virginia")[0] } } }));
      expect(await serversTried(path)).to.deep.equal(servers("california", "tokyo"));
    });
  });
});
