import { expect } from "chai";
import { startTenantCluster } from "../security/tenant-cluster.js";
import { until } from "../support/cluster.js";
import { rejection } from "../testbed/rejection.js";
import { released } from "./builds.js";

describe("the released SDK under grants", () => {
  let cluster, client;
  const user = async (...words) => expect((await cluster.command(["user", ...words])).status).to.equal(0);
  before(async () => {
    cluster = await startTenantCluster();
    await user("grant", "shop", "read,write", "shop:*");
    await user("limit", "shop", "--rate", "200");
    client = await until(() => released.sdk.connect(cluster.optionsOf("shop")));
  });
  after(async () => {
    await client?.close();
    await cluster?.stop();
  });

  it("uses its user's partitions, also faster than its limit, and is refused the others", async () => {
    const own = client.partition("shop:1");
    await Promise.all(Array.from({ length: 300 }, () => own.increment("n")));
    expect((await own.get("n")).text()).to.equal("300");
    await (await own.lock("l")).release();
    expect((await client.status()).nodes.map(({ state }) => state)).to.deep.equal(["up", "up", "up"]);
    expect((await rejection(client.partition("billing:1").get("k"))).code).to.equal("DENIED");
  });

  it("has its watch ended by a revocation", async () => {
    const watch = client.partition("shop:1").watch();
    await watch.ready;
    const ended = rejection(watch.batches().next());
    await user("revoke", "shop", "shop:*");
    expect((await ended).code).to.equal("DENIED");
  });
});
