import { expect } from "chai";
import { createExecutor } from "#dist/gateway/redis/connection-executor.js";
import { until } from "../../support/cluster.js";
import { runRedis } from "../../support/redis-commands.js";

export function collections(api) {
  const get = async (path) => (await api.call("GET", `/v1/partitions/shown/collections${path}`)).json;

  describe("Redis collections", () => {
    before(() =>
      runRedis(api.session, [
        ["HSET", "{shown}a/hash", "field", "\xff\x00"],
        ["RPUSH", "{shown}a/list", "x".repeat(300), "two", "three"],
        ["SET", "{shown}a/string", "v"],
        ["SADD", "{shown}b", "\xc3\xa9"],
        ["ZADD", "{shown}c", "1.5", "member"],
        ["SADD", "{shown}\xff", "binary"],
      ]),
    );

    it("are listed in pages, without the strings", async () => {
      expect(await get("?limit=1&prefix=a/")).to.eql({
        collections: [{ key: "a/hash", type: "hash", size: 1 }],
        next: "a/hash",
      });
      expect(await get("?after=a/hash&prefix=a/")).to.eql({
        collections: [{ key: "a/list", type: "list", size: 3 }],
        next: null,
      });
      expect((await get("")).collections.map(({ key }) => key)).to.eql(["a/hash", "a/list", "b", "c"]);
    });

    it("show their first elements as text", async () => {
      const previews = await Promise.all(
        ["a/hash", "a/list", "b", "c", "a/string"].map((key) => get(`/${encodeURIComponent(key)}?limit=2`)),
      );
      expect(previews).to.deep.equal([
        { type: "hash", elements: [["field", "\\xff\\x00"]] },
        { type: "list", elements: [[`${"x".repeat(200)}…`], ["two"]] },
        { type: "set", elements: [["é"]] },
        { type: "zset", elements: [["member", "1.5"]] },
        { type: null, elements: [] },
      ]);
    });

    it("wake those who wait for them, also in a partition that does not exist yet", async () => {
      const executor = createExecutor(() => api.session);
      let changes = 0;
      api.later(executor.listen("{awaited}jobs", () => changes++));
      await until(() => expect(changes).to.equal(1));
      await runRedis(api.session, [["RPUSH", "{awaited}jobs", "job"]]);
      await until(() => expect(changes).to.be.above(1));
    });
  });
}
