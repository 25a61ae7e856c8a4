import { expect } from "chai";
import { setRule } from "#dist/admin/policy-rules.js";
import { grantRights, limitUser, readUsers, restoreUsers } from "#dist/admin/users.js";
import { fromByteString, toByteString } from "#dist/base/byte-string.js";
import { nameInKey } from "#dist/directory/listing.js";
import { list } from "#dist/rpc/call-tasks.js";
import { eraseRemains } from "#dist/rpc/erasure.js";
import { get, increment, put, Stage, threeZones } from "./stage.js";
import { allRights, expectDenied, TenantStage, watch } from "./tenants.js";

const destroy = { type: "destroy" };

/** The names that the client can list, read in pages of `limit`. */
function listedBy(client, limit = 1000) {
  const names = [];
  for (let start = "p/", more = true; more;) {
    const page = client.perform(list(client.wire.rpc, "", { start, end: "p/\xff", limit, reverse: false }, 10_000));
    if (page.code) return page;
    names.push(...page.entries.map(({ key }) => fromByteString(nameInKey(key))));
    [start, more] = [`${page.entries.at(-1)?.key}\0`, page.more];
  }
  return names;
}

describe("a user with grants", () => {
  it("uses its own partitions, and is refused another's in the same words whether or not it exists", () => {
    const stage = new TenantStage();
    const [shop, billing] = [stage.tenant("shop"), stage.tenant("billing")];
    expect(shop.wait(toByteString("shop/é"), put("k", "v")).ok).to.equal(true);
    expect(shop.wait(toByteString("shop/é"), get("k")).results[0].entry.value).to.equal("v");
    const tries = () => [get("k"), put("k", "w"), destroy].map((input) => shop.wait("billing/1", input));
    const whileAbsent = tries();
    billing.wait("billing/1", put("k", "secret"));
    expect(tries()).to.deep.equal(whileAbsent);
    for (const refusal of whileAbsent) expectDenied(refusal, 'user "shop" has no right to');
  });

  it("gets the same answer for the id of another's partition, of a deleted one and of none", () => {
    const stage = new TenantStage();
    const [shop, billing] = [stage.tenant("shop"), stage.tenant("billing")];
    const ids = ["billing/1", "billing/2"].map((name) => {
      billing.wait(name, put("k", "secret"));
      return billing.wait(name, { type: "describe" }).description.id;
    });
    billing.wait("billing/2", destroy);
    stage.run(2000);
    for (const { name } of stage.machines) {
      for (const partition of [...ids, 999]) {
        const read = { type: "read", partition, atLeast: 0, checks: [], ops: [{ op: "get", key: "k" }] };
        expect(stage.ask(shop, name, read)).to.deep.equal({ type: "elsewhere", node: null, doubtful: false });
      }
    }
  });

  it("needs each right apart, and `read` for a write that shows a value", () => {
    const stage = new TenantStage();
    stage.tenant("shop").wait("shop/1", put("n", "1"));
    stage.grant("reader", ["read"], "shop/*");
    stage.grant("writer", ["write"], "shop/*");
    const [reader, writer] = [stage.tenant("reader"), stage.tenant("writer")];
    expect(reader.wait("shop/1", get("n")).ok).to.equal(true);
    for (const name of ["shop/1", "shop/new"]) expectDenied(reader.wait(name, put("n", "2")), "no right to write");
    expect(writer.wait("shop/1", put("n", "2")).ok).to.equal(true);
    const putAndGet = { ...put("m", "2"), ops: [...put("m", "2").ops, ...get("n").ops] };
    for (const input of [get("n"), increment("n"), putAndGet])
      expectDenied(writer.wait("shop/1", input), "no right to read");
    expectDenied(writer.wait("shop/1", destroy), "no right to delete");
    expectDenied(listedBy(writer), "no right to list");
  });

  it("lists only what it may, at any size of page, and no deleted partition", () => {
    const stage = new TenantStage();
    const names = [
      "a/1/x",
      "a/1/y",
      "a/2/y",
      "a/3/x",
      "billing/1",
      "shop",
      "shop/1",
      "shop/2",
      "shop/3",
      "shopping",
      "z",
    ];
    for (const name of names) stage.operator.wait(name, put("k", "v"));
    for (const match of ["a/*/x", "shop/2*", "z"]) stage.grant("shop", ["list"], match);
    stage.grant("shop", ["read"], "billing/*");
    const shop = stage.tenant("shop");
    expect(shop.wait("shop/3", destroy)).to.deep.equal({ deleted: true });
    stage.run(2000);
    for (const limit of [1, 2, 1000])
      expect(listedBy(shop, limit)).to.deep.equal(["a/1/x", "a/3/x", "shop/1", "shop/2", "z"]);
  });

  it("cannot test for another's name with a guard on its own list", () => {
    const stage = new TenantStage();
    for (const name of ["shop/1", "billing/1"]) stage.operator.wait(name, put("k", "v"));
    stage.run(1000);
    const shop = stage.tenant("shop");
    const range = { start: "p/", end: "p/\xff", limit: 10, reverse: false };
    const answersIfAbsent = (name) => {
      const guard = { checks: [{ key: `p/${name}`, revision: 0 }], ranges: [], since: null };
      const request = { type: "list", partition: 0, atLeast: null, range, guard };
      return stage.machines.map((machine) => stage.ask(shop, machine.name, request));
    };
    expect(answersIfAbsent("billing/1")).to.deep.equal(answersIfAbsent("billing/2"));
  });

  it("takes no step of a transaction in a partition that it may only list or delete", () => {
    const stage = new TenantStage();
    stage.grant("shop", ["list", "delete"], "billing/*");
    const [own, theirs] = ["shop/1", "billing/1"].map((name) => {
      stage.operator.wait(name, put("k", "v"));
      return stage.operator.wait(name, { type: "describe" }).description;
    });
    const shop = stage.tenant("shop");
    const send = ({ id, leader }, step) => {
      const identity = { sequence: shop.wire.rpc.nextSequence(), stamp: shop.wire.timeMs(), released: 0 };
      return stage.ask(shop, leader, { type: "twoPhase", partition: id, ...identity, step });
    };
    const abort = { kind: "abort", sequence: 1000 };
    const part = { checks: [], ranges: [], ops: [] };
    const commit = { kind: "commit", coordinator: own.id, participants: ["billing/1"], part };
    expectDenied(send(theirs, abort), "no right to read or write");
    expectDenied(send(own, commit), "no right to read or write");
    for (const right of ["read", "write"]) {
      stage.grant("shop", [right], "billing/*");
      for (const answer of [send(theirs, abort), send(own, commit)]) expect(answer.code).to.not.equal("DENIED");
    }
  });

  it("erases its own partition if it may delete it, and no other's", () => {
    const stage = new TenantStage({ tuning: { nodeLogMs: 3_600_000 } });
    stage.keepRemovedRows();
    stage.grant("clerk", ["read", "write", "list"], "shop/*");
    const [shop, billing, clerk] = ["shop", "billing", "clerk"].map((user) => stage.tenant(user));
    const erase = (client, name) => client.perform(eraseRemains(client.wire.rpc, name, 60_000));
    const isOnDisk = (mark) => stage.machines.some(({ disk }) => disk.holds(mark));
    for (const [client, name] of [
      [shop, "shop/1"],
      [billing, "billing/1"],
    ]) {
      client.wait(name, put("k", `passport of ${name}`));
      expect(client.wait(name, destroy)).to.deep.equal({ deleted: true });
    }
    stage.run(2000);
    expectDenied(erase(clerk, "shop/1"), "no right to delete");
    for (const name of ["billing/1", "billing/2"]) expectDenied(erase(shop, name), "no right to delete");
    stage.run(2000);
    expect(["shop/1", "billing/1"].map((name) => isOnDisk(`passport of ${name}`))).to.deep.equal([true, true]);
    expect([erase(shop, "shop/1"), isOnDisk("passport of shop/1")]).to.deep.equal([[], false]);
  });

  it("erases the old copies of a partition that its residency keeps it from deleting", () => {
    const stage = new TenantStage({ zones: threeZones });
    const shop = stage.tenant("shop", "b");
    stage.operator.wait("shop/eu", { type: "create", policy: { zones: ["b"] } });
    expectDenied(shop.wait("shop/eu", destroy), "keeps it in b");
    expect(shop.perform(eraseRemains(shop.wire.rpc, "shop/eu", 60_000))).to.deep.equal([]);
  });

  it("is not told which other user's client has deleted a partition", () => {
    const stage = new TenantStage();
    stage.operator.wait("shop/1", put("k", "v"));
    stage.operator.wait("shop/1", destroy);
    stage.run(2000);
    const locate = { type: "locate", name: "shop/1", stale: false, doubt: false, create: null };
    expect(stage.ask(stage.operator, "a1", locate).tombstone.client).to.equal(stage.operator.wire.rpc.id);
    expect(stage.ask(stage.tenant("shop"), "a1", locate).tombstone.client).to.equal("");
  });

  it("cannot shed a partition's residency by deleting it, unless a rule keeps the next one there", () => {
    const stage = new TenantStage({ zones: threeZones });
    const shop = stage.tenant("shop");
    stage.operator.wait("shop/eu", { type: "create", policy: { zones: ["b"] } });
    expectDenied(shop.wait("shop/eu", destroy), "keeps it in b");
    stage.operate(setRule, { match: "shop/eu*", zones: ["b", "c"] });
    expectDenied(shop.wait("shop/eu", destroy), "keeps it in b");
    stage.operate(setRule, { match: "shop/eu*", zones: ["b"] });
    expect(shop.wait("shop/eu", destroy)).to.deep.equal({ deleted: true });
    expectDenied(shop.wait("shop/eu", { type: "create", policy: { zones: ["a"] } }), "only an operator");
  });
});

describe("a user that never had a grant", () => {
  it("reads and writes everything and deletes nothing, also with a limit, and has nothing after its last grant", () => {
    const stage = new TenantStage();
    const old = stage.tenant("old");
    stage.operate(limitUser, "old", { requestsPerSecond: 1000 });
    expect(old.wait("shop/1", put("k", "v")).ok).to.equal(true);
    expectDenied(old.wait("shop/1", destroy), "only an operator");
    expectDenied(listedBy(old), "only an operator");
    stage.grant("old", ["read"], "shop/*");
    stage.revoke("old", "shop/*");
    stage.operate(limitUser, "old", { requestsPerSecond: null });
    expectDenied(old.wait("shop/1", get("k")), "no right");
  });
});

describe("a revoked right", () => {
  for (const kind of ["pushed", "polled"]) {
    it(`ends a watch whose changes are ${kind} in a far zone, and no other`, () => {
      const stage = new TenantStage({
        zones: threeZones,
        tuning: kind === "polled" ? { subscriptionBytesMax: 0 } : {},
      });
      stage.grant("shop", ["read"], "news");
      const [shop, writer] = [stage.tenant("shop", "c"), stage.connect("c")];
      const [news, own] = ["news", "shop/1"].map((name) =>
        watch(shop, name, writer.wait(name, put("first", "v")).revision),
      );
      // The subscriptions of nodes that have just started are soon ended and made again.
      stage.run(kind === "pushed" ? 10_000 : 500);
      stage.revoke("shop", "news");
      stage.run(1000);
      expect(news).to.deep.equal(["DENIED"]);
      for (const name of ["news", "shop/1"]) writer.wait(name, put("later", "v"));
      stage.run(1000);
      expect([news, own]).to.deep.equal([["DENIED"], ["later"]]);
    });
  }

  it("ends the watches of a user that gets its first grant, also of a name with no partition", () => {
    const stage = new TenantStage();
    const old = stage.tenant("old");
    stage.operator.wait("shop/1", put("first", "v"));
    const watches = [watch(old, "shop/1", 1), watch(old, "shop/absent", 0)];
    stage.run(1000);
    stage.grant("old", allRights, "old/*");
    stage.run(1000);
    expect(watches).to.deep.equal([["DENIED"], ["DENIED"]]);
  });

  it("stays revoked in a zone that is cut off and restarts, where the other rights go on", () => {
    const stage = new TenantStage({ zones: threeZones });
    stage.grant("shop", ["read"], "billing/*");
    const shop = stage.tenant("shop", "c");
    stage.connect("c").wait("billing/1", put("k", "v"));
    shop.wait("shop/1", put("k", "v"));
    expect(shop.wait("billing/1", get("k")).ok).to.equal(true);
    stage.revoke("shop", "billing/*");
    stage.run(1000);
    stage.isolate(stage.namesIn("c"));
    const inZone = stage.machines.filter(({ name }) => name.startsWith("c"));
    for (const machine of inZone) machine.kill();
    for (const machine of inZone) machine.start();
    expectDenied(shop.wait("billing/1", get("k"), { timeoutMs: 30_000 }), "no right");
    expect(shop.wait("shop/1", put("k", "w"), { timeoutMs: 30_000 })).to.include({ ok: true });
  });

  it("is not brought back by a restore, which adds only the users that the cluster lacks", () => {
    const stage = new TenantStage();
    const saved = stage.operate(readUsers);
    stage.revoke("shop", "shop/*");
    expect(stage.operate(restoreUsers, [...saved, { ...saved[0], user: "other" }])).to.deep.equal(["other"]);
    expect(stage.operate(readUsers).map(({ user, grants }) => [user, grants.length])).to.deep.equal([
      ["billing", 1],
      ["other", 1],
      ["shop", 0],
    ]);
  });
});

describe("a user's limits", () => {
  it("hold its requests at a node to the rate, without failing them or slowing another user", () => {
    const stage = new TenantStage();
    stage.operate(limitUser, "shop", { requestsPerSecond: 200 });
    const counts = {};
    for (const user of ["shop", "billing"]) {
      const client = stage.tenant(user);
      client.wait(`${user}/1`, put("k", "v"));
      counts[user] = 0;
      const next = () =>
        client.call(`${user}/1`, get("k"), {}, ({ code }) => {
          expect(code).to.equal(undefined);
          counts[user]++;
          client.process.after(20, next);
        });
      for (let caller = 0; caller < 20; caller++) next();
    }
    stage.run(2000);
    expect(counts.shop).to.be.within(380, 480);
    expect(counts.billing).to.be.above(1500);
  });

  it("count what its lists read, also against the calls that wait already", () => {
    const stage = new TenantStage();
    const shop = stage.tenant("shop");
    shop.wait("shop/1", put("k", "v".repeat(20 * 4096)));
    stage.operate(limitUser, "shop", { requestsPerSecond: 200 });
    let served = 0;
    for (let count = 0; count < 50; count++) shop.call("shop/1", { type: "list" }, {}, () => served++);
    stage.run(500);
    expect(served).to.be.within(4, 8);
  });

  it("count each KiB that its writes carry as a request", () => {
    const stage = new TenantStage();
    const shop = stage.tenant("shop");
    shop.wait("shop/1", put("k", "v"));
    stage.operate(limitUser, "shop", { requestsPerSecond: 200 });
    let served = 0;
    for (let count = 0; count < 50; count++) shop.call("shop/1", put("k", "v".repeat(20 * 1024)), {}, () => served++);
    stage.run(500);
    expect(served).to.be.within(4, 8);
  });

  it("turn a flood away with the cause, and end when they are lifted", () => {
    const stage = new TenantStage();
    const shop = stage.tenant("shop");
    stage.operate(limitUser, "shop", { requestsPerSecond: 10 });
    const flood = () => {
      const answers = [];
      for (let count = 0; count < 50; count++)
        shop.wire.rpc.ask("a1", { type: "status" }, 3000, (answer) => answers.push(answer));
      stage.until(() => answers.length === 50, "the answers");
      return answers.filter(({ type }) => type === "overloaded");
    };
    const refused = flood();
    expect(refused.length).to.be.within(40, 45);
    expect(refused[0].message).to.include('user "shop" is over its limit of 10 requests a second');
    stage.operate(limitUser, "shop", { requestsPerSecond: null });
    expect(flood()).to.deep.equal([]);
  });

  it("keep its writes from growing a partition past the size, also when they come at once", () => {
    const stage = new TenantStage();
    const shop = stage.tenant("shop");
    stage.operate(limitUser, "shop", { partitionBytes: 1000 });
    const value = "v".repeat(97);
    const outputs = [];
    for (let key = 100; key < 130; key++)
      shop.call("shop/1", put(`${key}`, value), {}, (output) => outputs.push(output));
    stage.until(() => outputs.length === 30, "the writes");
    expect(outputs.filter(({ ok }) => ok)).to.have.length(10);
    expect(outputs.filter(({ code }) => code === "LIMIT_EXCEEDED")).to.have.length(20);
    expect(shop.wait("shop/1", { type: "describe" }).description.bytes).to.equal(1000);
    expect(shop.wait("shop/1", put("100", "w".repeat(97))).ok, "a write that keeps the size").to.equal(true);
    stage.untilSilent();
    expect(shop.wait("shop/1", increment("n")).message).to.include('the limit for user "shop" is 1000');
    expect(stage.operator.wait("shop/1", put("more", value)).ok).to.equal(true);
    expect(shop.wait("shop/1", { type: "txn", checks: [], ops: [{ op: "delete", key: "100" }] }).ok).to.equal(true);
  });
});

describe("the command that grants", () => {
  it("is refused at version 1 of the cluster, and names the way on", () => {
    const stage = new Stage({ clusterVersion: 1 });
    stage.machine("a3").kill();
    const operator = stage.connect();
    const { message } = operator.perform(grantRights(operator.wire, "shop", { match: "*", rights: ["read"] }, 10_000));
    expect(message).to.include("dpaxos upgrade");
  });

  it("keeps each of several grants that are made at once", () => {
    const stage = new TenantStage();
    let open = 0;
    for (const user of ["u1", "u2", "u3", "u4", "u5"]) {
      open++;
      stage.operator.launch(
        grantRights(stage.operator.wire, user, { match: user, rights: ["read"] }, 10_000),
        () => open--,
      );
    }
    stage.until(() => open === 0, "the grants");
    expect(stage.operate(readUsers)).to.have.length(7);
  });
});
