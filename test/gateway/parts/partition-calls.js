import { expect } from "chai";
import { expectError, open, readEvents } from "../raw-http.js";

export function partitionCalls(api) {
  describe("the calls on partitions, locks and groups", () => {
    const post = (name, action, body, node) => api.call("POST", `/v1/partitions/${name}/${action}`, { body, node });

    it("create, place, verify and delete a partition", async () => {
      const run = async (action, body) => (await post("roam-by-http", action, body)).json;
      expectError(await post("roam-by-http", "create", { read: "quorum" }), 400, "INVALID_ARGUMENT", 'no "read"');
      expect(await run("create", { nodeFailures: 1 })).to.deep.equal({ created: true });
      expect((await run("handoff", { to: "east-2" })).leader).to.equal("east-2");
      expect((await run("elect", { to: "east-3" })).leader).to.equal("east-3");
      expect((await run("update", { nodeFailures: 0 })).policy.nodeFailures).to.equal(0);
      expect((await run("leader-zone", { to: "west" })).leaderZones).to.deep.equal(["west"]);
      expect((await run("collect")).intents).to.have.length(1);
      expect((await run("verify")).ok).to.equal(true);
      expect([await run("destroy"), await run("destroy")]).to.deep.equal([{ deleted: true }, { deleted: false }]);
      expect(await run("destroy?erase=true")).to.deep.equal({ deleted: false, pendingNodes: [] });
      expect(await run("erase-old-copies")).to.deep.equal({ pendingNodes: [] });
      expect((await run("verify")).code).to.equal("NOT_FOUND");
    });

    it("create a partition under a generated name", async () => {
      const { name } = (await api.call("POST", "/v1/partitions?prefix=new:", { body: { reads: "quorum" } })).json;
      expect((await api.client.partition(name).describe()).policy.reads).to.equal("quorum");
      const { partitions } = (await api.call("GET", "/v1/partitions?prefix=new:&consistency=stale")).json;
      expect(partitions.map((each) => each.name)).to.deep.equal([name]);
      await post(name, "destroy");
    });

    it("give a lock to one holder at a time, which any node renews and releases", async () => {
      const { token } = (await post("locked", "lock?name=a/b&ttlMs=60000")).json;
      const guarded = async () => (await post("locked", "txn", { checks: [{ lock: "a/b", token }] })).json.ok;
      expect(await guarded()).to.equal(true);
      const waiting = api.client.partition("locked").lock("a/b", { timeoutMs: 30_000 });
      expect((await post("locked", `lock/renew?name=a/b&token=${token}`, undefined, "west-1")).status).to.equal(200);
      await post("locked", `lock/release?name=a/b&token=${token}`, undefined, "east-2");
      const next = await waiting;
      expectError(await post("locked", `lock/renew?name=a/b&token=${token}`), 409, "CONFLICT", "is lost");
      await post("locked", `lock/release?name=a/b&token=${token}`);
      expect([await guarded(), (await api.client.partition("locked").txn({ checks: [next.check] })).ok]).to.deep.equal([
        false,
        true,
      ]);
      await next.release();
      expectError(await post("locked", "lock"), 400, "INVALID_ARGUMENT", "needs the parameter name");
    });

    it("keep a member in a group while it reads the events", async () => {
      const path = "/v1/partitions/room/group/join?name=g&member=web&ttlMs=600000";
      const other = await api.client.partition("room").join("g", { member: "sdk" });
      const response = await open(api.url(), "POST", path);
      api.contract.check("POST", path, { status: response.statusCode, headers: response.headers });
      const stream = readEvents(response);
      const [{ data }] = await stream.take("joined");
      const send = () => post("room", `group/send?name=g&member=web&token=${data.token}`, "hello", "east-2");
      await send();
      expect((await stream.take("message"))[0].data).to.include({ from: "web", value: "hello" });
      stream.close();
      const seen = [];
      for await (const event of other) if (seen.push(event.members?.join() ?? event.text()) === 4) break;
      expect(seen).to.deep.equal(["sdk", "sdk,web", "hello", "sdk"]);
      expectError(await send(), 409, "CONFLICT", "no longer in the group");
      await other.leave();
    });

    it("sign a token, which cannot sign another", async () => {
      const body = { partition: "granted", access: "read", ttlMs: 60_000 };
      const headers = { authorization: `Bearer ${(await api.call("POST", "/v1/tokens", { body })).json.token}` };
      expect((await api.call("GET", "/v1/partitions/granted/keys", { headers })).status).to.equal(200);
      for (const path of ["/v1/tokens", "/v1/partitions/granted/destroy", "/v1/partitions/granted/lock?name=l"])
        expect((await api.call("POST", path, { headers, body })).status, path).to.equal(403);
    });
  });
}
