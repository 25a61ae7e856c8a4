import { expect } from "chai";
import { until } from "../../support/cluster.js";
import { expectError } from "../raw-http.js";

export function cluster(api) {
  describe("the cluster", () => {
    it("shows its zones and nodes", async () => {
      const { json } = await api.call("GET", "/v1/status", { node: "west-1" });
      expect(json).to.include({ cluster: "web", node: "west-1", zone: "west", role: "operator" });
      expect(json.nodes.map(({ state }) => state)).to.deep.equal(["up", "up", "up", "up"]);
      expect(json.zones[1]).to.deep.equal({
        name: "west",
        members: [{ name: "west-1", mark: null }],
        rttMs: { east: 20 },
      });
    });

    it("shows its busiest partitions", async () => {
      await api.client.partition("heavy").put("k", Buffer.alloc(1_000_000));
      const { json } = await api.call("GET", "/v1/top?by=bytes&limit=100");
      expect(json).to.deep.include({ by: "bytes", silentNodes: [] });
      expect(json.partitions.find(({ name }) => name === "heavy").bytesPerSecond).to.be.above(10_000);
      expectError(await api.call("GET", "/v1/top?by=size"), 400, "INVALID_ARGUMENT", "by");
    });

    it("is searched for partitions in pages, without the deleted ones", async () => {
      await Promise.all(["a", "b", "c", "é"].map((name) => api.client.partition(`find:${name}`).create()));
      await api.client.partition("find:b").destroy();
      const page = async (query) => (await api.call("GET", `/v1/partitions?prefix=find:&${query}`)).json;
      const namesIn = ({ partitions }) => partitions.map(({ name }) => name);
      await until(async () => (await page("")).partitions.length === 3);
      const first = await page("limit=2");
      const second = await page(`limit=2&after=${first.next}`);
      expect([namesIn(first), namesIn(second), second.next]).to.deep.equal([["find:a", "find:c"], ["find:é"], null]);
      const { value } = await api.client.partitions({ prefix: "find:a" }).next();
      expect(first.partitions[0]).to.deep.equal(value);
    });

    it("creates a partition in the zone of the node that was asked, and moves it under a watch", async () => {
      const path = "/v1/partitions/roamer";
      expectError(await api.call("GET", path), 404, "NOT_FOUND", 'no partition "roamer"');
      await api.call("PUT", `${path}/keys/k`, { node: "west-1", body: "1" });
      expect((await api.call("GET", path)).json).to.include({ name: "roamer", leader: "west-1", keys: 1 });
      const stream = await api.watch(`${path}/watch`);
      const { json } = await api.call("POST", `${path}/move`, { body: { to: "east" } });
      expect(json).to.deep.include({ zone: "east", leaderZones: ["east"], move: null });
      await api.call("PUT", `${path}/keys/k`, { body: "2" });
      expect((await stream.take("changes"))[0].data.changes[0].value).to.equal("2");
      const unknownZone = await api.call("POST", `${path}/move`, { body: { to: "mars" } });
      expectError(unknownZone, 400, "INVALID_ARGUMENT", 'no zone "mars"');
    });
  });
}
