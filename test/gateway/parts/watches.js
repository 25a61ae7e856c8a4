import { expect } from "chai";
import { UnavailableError } from "dpaxos";
import { until } from "../../support/cluster.js";
import { expectError } from "../raw-http.js";

export function watches(api) {
  const puts = (...keys) => ({ ops: keys.map((key) => ({ op: "put", key, value: `${key}\n\ndata: x` })) });
  const keysIn = (events) => events.map(({ data }) => data.changes.map(({ key }) => key));

  describe("a watch", () => {
    it("gives each transaction as one event, whose id is its revision", async () => {
      const partition = api.client.partition("seen");
      const before = await partition.put("a/0", "old");
      const stream = await api.watch("/v1/partitions/seen/watch?prefix=a/");
      const one = await api.watch("/v1/partitions/seen/watch?key=a/2");
      const { revision } = await partition.txn(puts("a/1", "b/1", "a/2"));
      await partition.delete("a/1");
      const [put, deleted] = await stream.take("changes", 2);
      expect(stream.events[0]).to.deep.equal({ event: "ready", id: String(before.revision), data: before });
      expect([put.id, ...keysIn([put])]).to.deep.equal([String(revision), ["a/1", "a/2"]]);
      expect(put.data.changes[0]).to.deep.equal({ type: "put", key: "a/1", revision, value: "a/1\n\ndata: x" });
      expect(deleted.data.changes).to.deep.equal([{ type: "delete", key: "a/1", revision: revision + 1 }]);
      expect(keysIn(await one.take("changes"))).to.deep.equal([["a/2"]]);
      for (const { data } of stream.events) api.contract.expectFit("#/components/schemas/WatchEvent", data);
    });

    it("goes on from a list, and resumes by Last-Event-ID at another node", async () => {
      const partition = api.client.partition("resumed");
      await partition.txn(puts("a"));
      const { revision } = (await api.call("GET", "/v1/partitions/resumed/keys")).json;
      await partition.txn(puts("b", "c"));
      const path = `/v1/partitions/resumed/watch?afterRevision=${revision}`;
      const first = await (await api.watch(path)).take("changes");
      await partition.txn(puts("d", "e"));
      const resumed = await api.watch(path, { node: "west-1", headers: { "last-event-id": first[0].id } });
      expect(keysIn([first[0], ...(await resumed.take("changes"))])).to.deep.equal([
        ["b", "c"],
        ["d", "e"],
      ]);
    });

    it("ends with COMPACTED when its history goes, and is then refused with 410", async () => {
      const partition = api.client.partition("short");
      const { revision } = await partition.put("a", "1");
      const stream = await api.watch("/v1/partitions/short/watch");
      await partition.destroy();
      await stream.ended;
      expect(stream.events.at(-1)).to.nested.include({ event: "failure", "data.code": "COMPACTED" });
      const again = () => api.call("GET", "/v1/partitions/short/watch", { headers: { "last-event-id": revision } });
      expectError(await again(), 410, "COMPACTED", "list the keys again");
      await partition.put("a", "2");
      expectError(await again(), 410, "COMPACTED", "no longer kept");
    });

    it("ends when its node no longer serves, so that the reader turns to another", async () => {
      let isFull = false;
      const session = () => {
        if (isFull) throw new UnavailableError("the disk is full");
        return api.session;
      };
      const { url } = await api.serve({ limits: { heartbeatMs: 10 } }, session);
      const stream = await api.watch("/v1/partitions/seen/watch", { url });
      isFull = true;
      await stream.ended;
      expect(stream.events.at(-1)).to.deep.include({
        event: "failure",
        data: { code: "UNAVAILABLE", message: 'partition "seen": the disk is full', partition: "seen" },
      });
    });

    it("has heartbeats, whose id passes the changes to other keys", async () => {
      const { url } = await api.serve({ limits: { heartbeatMs: 10 } });
      const partition = api.client.partition("quiet");
      const { revision } = await partition.put("busy", "1");
      await partition.put("mine", "1");
      const last = await partition.put("busy", "2");
      const stream = await api.watch(`/v1/partitions/quiet/watch?key=mine&afterRevision=${revision}`, { url });
      await until(() => stream.events.at(-1)?.id === String(last.revision));
      expect(stream.events.at(-1)).to.deep.include({ event: "heartbeat", data: last });
      expect(keysIn(await stream.take("changes"))).to.deep.equal([["mine"]]);
      const ids = stream.events.map(({ id }) => Number(id));
      expect(ids).to.deep.equal(ids.toSorted((a, b) => a - b));
    });
  });
}
