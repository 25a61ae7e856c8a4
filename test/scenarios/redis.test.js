import { expect } from "chai";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { limitUser } from "#dist/admin/users.js";
import { hashOf } from "#dist/base/byte-string.js";
import { SharedRequests } from "#dist/gateway/redis/execution/shared-requests.js";
import { eraseRemains } from "#dist/rpc/erasure.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { redisConnection } from "../simulator/redis-users.js";
import { Stage, threeZones } from "./stage.js";
import { TenantStage } from "./tenants.js";
import { transfer, twoAccounts } from "./two-accounts.js";

const ok = { type: "status", text: "OK" };
const nullArray = { type: "nullArray" };
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

/** A connection whose calls run the world until they have ended. */
function redisOn(client, options) {
  const tasks = redisConnection(client, options);
  const waiting = Object.entries(tasks).map(([name, task]) => [name, (...args) => client.perform(task(...args))]);
  const start = (...argv) => {
    const pending = {};
    client.launch(tasks.run(...argv), (reply) => (pending.reply = reply));
    return pending;
  };
  return { ...Object.fromEntries(waiting), start };
}

function setUp(options) {
  const stage = new Stage({ zones: { a: 3 }, ...options });
  return { stage, redis: redisOn(stage.connect("a")) };
}

function headOf(stage, name) {
  return [...stage.safety.factsById.values()].find(({ descriptor }) => descriptor.name === name).reference.head;
}

/** Scans to the end, and takes the connections in turn. */
function scanAll(connections, words, between = () => undefined) {
  const keys = [];
  for (let [cursor, step] = ["0", 0]; step === 0 || cursor !== "0"; step++) {
    const [next, page] = connections[step % connections.length].run("SCAN", cursor, ...words);
    expect(Number.isSafeInteger(Number(next)) && step < 100).to.equal(true);
    keys.push(...page);
    between(page);
    cursor = next;
  }
  return keys.sort();
}

describe("Redis commands (rule 28)", () => {
  it("put a pipeline into one slot, keep its order across tags, and read without a slot", () => {
    const { stage, redis } = setUp();
    redis.run("MSET", "{p}n", 0, "{q}n", 0);
    stage.run(3000);
    const before = stage.counts.slot_chosen;
    expect(redis.pipeline(numbers(100).map(() => ["INCR", "{p}n"]))).to.deep.equal(numbers(100).map((n) => +n + 1));
    expect(
      redis.pipeline([
        ["STRLEN", "{p}n"],
        ["GET", "{q}n"],
        ["MGET", "{p}n", "{q}n"],
      ]),
    ).to.deep.equal([3, "0", ["100", "0"]]);
    expect(stage.counts.slot_chosen - before).to.equal(1);
    const mixed = [
      ["SET", "{q}n", 7],
      ["RENAME", "{q}n", "{p}n"],
      ["INCR", "{p}n"],
      ["GET", "{q}n"],
    ];
    expect(redis.pipeline(mixed)).to.deep.equal([ok, ok, 8, null]);
  });

  it("create no partition for commands that write nothing", () => {
    const { redis, stage } = setUp();
    expect(
      redis.pipeline([
        ["DEL", "{p}k"],
        ["LPOP", "{p}k"],
        ["SET", "{p}k", "v", "XX"],
      ]),
    ).to.deep.equal([0, null, null]);
    expect(redis.run("DEL", "{p}k", "{q}k")).to.equal(0);
    expect([...stage.safety.factsById.keys()]).to.deep.equal([0]);
  });

  it("give an error of its own for a write that may have been applied, and apply that at most once", () => {
    const { stage } = setUp();
    const redis = redisOn(stage.connect("a"), { timeoutMs: 3000 });
    redis.run("INCR", "{p}n");
    const { leader } = stage.user("a").describe();
    const others = stage.machines.filter(({ name }) => name !== leader);
    for (const machine of others) machine.kill();
    expect(redis.run("INCR", "{p}n").text).to.match(/^OUTCOMEUNKNOWN partition "p"/);
    expect(redis.run("GET", "{p}n").text).to.match(/^TRYAGAIN /);
    for (const machine of others) machine.start();
    stage.run(5000);
    expect(redisOn(stage.connect("a")).run("GET", "{p}n")).to.equal("2");
  });

  it("end a key at its time, and remove a large collection's rows in the background", () => {
    const { stage, redis } = setUp();
    redis.run("RPUSH", "{p}list", ...numbers(400).map((n) => n.padEnd(2000)));
    redis.run("PEXPIRE", "{p}list", 300);
    stage.run(250);
    expect(redis.run("PTTL", "{p}list")).to.be.within(1, 50);
    stage.run(50);
    expect(redis.run("EXISTS", "{p}list")).to.equal(0);
    stage.until(() => headOf(stage, "p").keys === 0, "the rows to go");
    expect(headOf(stage, "p")).to.deep.include({ bytes: 0, collections: { lastId: 1, count: 0, rows: 0 } });
  });

  it("move collections between tags, however many fetches that takes", () => {
    const { redis } = setUp();
    const members = numbers(900);
    redis.run("ZADD", "{p}z", ...members.flatMap((member) => [member, member]));
    redis.run("PEXPIREAT", "{p}z", 4_000_000_000_000);
    expect(redis.run("RENAME", "{p}z", "{q}z")).to.deep.equal(ok);
    expect(redis.run("PEXPIRETIME", "{q}z")).to.equal(4_000_000_000_000);
    expect(redis.run("ZRANGESTORE", "{r}z", "{q}z", 0, 499, "REV")).to.equal(500);
    expect(redis.run("ZRANGE", "{r}z", 0, -1)).to.deep.equal(members.slice(400));
    expect(redis.run("EXISTS", "{p}z", "{q}z", "{r}z", "{s}z")).to.equal(2);
    redis.pipeline([
      ["RPUSH", "{p}ids", 1, 2],
      ["MSET", "{w1}", 9, "{w2}", 8],
    ]);
    expect(redis.run("SORT", "{p}ids", "BY", "{w*}", "GET", "{w*}")).to.deep.equal(["8", "9"]);
  });

  it("read more tags at once than they may write, and then write nothing", () => {
    const { redis } = setUp();
    const keys = numbers(40).map((n) => `{t${n}}k`);
    expect(redis.run("MSET", ...keys.flatMap((key) => [key, "v"])).text).to.include("may use 32 tags");
    expect(redis.run("MGET", ...keys)).to.deep.equal(keys.map(() => null));
  });

  it("lose no update of a collection that another command changes between the fetch and the commit", () => {
    const { stage, redis } = setUp({ zones: threeZones, rttMs: () => 100 });
    const far = redisOn(stage.connect("b"));
    redis.run("RPUSH", "{p}from", "a", "b");
    far.run("RPUSH", "{q}to", "x");
    redis.run("LLEN", "{q}to");
    const move = redis.start("LMOVE", "{p}from", "{q}to", "LEFT", "RIGHT");
    stage.run(80);
    far.run("RPUSH", "{q}to", "y");
    stage.until(() => move.reply !== undefined, "the move");
    expect(far.run("LRANGE", "{q}to", 0, -1)).to.deep.equal(["x", "y", "a"]);
  });

  it("lose no time to live that the SDK gives a key while a command on several tags runs", () => {
    const { stage, redis } = setUp({ zones: threeZones, rttMs: () => 100 });
    const far = redisOn(stage.connect("b"));
    const user = stage.user("a");
    redis.run("SET", "{p}k", "v", "EX", 10);
    far.run("SET", "{q}other", "v");
    redis.run("EXISTS", "{q}k");
    const rename = redis.start("RENAME", "{p}k", "{q}k");
    stage.run(50);
    const touch = { type: "txn", checks: [], ops: [{ op: "touch", key: "k", ttlMs: 1_000_000 }] };
    expect(user.client.wait("p", touch).results[0].found).to.equal(true);
    stage.until(() => rename.reply !== undefined, "the rename");
    expect(far.run("TTL", "{q}k")).to.be.above(900);
  });

  it("read a pipeline's tags in two round trips", () => {
    const { stage, redis } = setUp({ zones: { a: 3, b: 3 }, rttMs: () => 100 });
    const far = redisOn(stage.connect("b"));
    const reads = numbers(20).map((n) => [n % 2 ? "GET" : "STRLEN", `{t${n % 10}}k`]);
    redis.pipeline(numbers(9).map((n) => ["SET", `{t${n}}k`, n]));
    const expected = numbers(20).map((n) => (n % 10 === 9 ? null : n % 2 ? String(n % 10) : 1));
    expect(far.pipeline(reads)).to.deep.equal(expected);
    const startMs = stage.scheduler.nowMs;
    expect(far.pipeline(reads)).to.deep.equal(expected);
    expect(stage.scheduler.nowMs - startMs).to.be.below(500);
  });

  it("read them in one if what they find is no newer than what the node has seen", () => {
    const { stage, redis } = setUp({ zones: { a: 3, b: 3 }, rttMs: () => 100 });
    const far = redisOn(stage.connect("b"));
    const setAll = (name, value) => redis.pipeline(numbers(4).map((n) => ["SET", `{t${n}}${name}`, value]));
    const roundTripsFor = (value) => {
      const startMs = stage.scheduler.nowMs;
      expect(far.pipeline(numbers(4).map((n) => ["GET", `{t${n}}k`]))).to.deep.equal(Array(4).fill(value));
      return Math.floor((stage.scheduler.nowMs - startMs) / 100);
    };
    setAll("k", "old");
    roundTripsFor("old");
    setAll("other", "v");
    expect(roundTripsFor("old")).to.equal(1);
    setAll("k", "new");
    expect([roundTripsFor("new"), roundTripsFor("new")]).to.deep.equal([2, 1]);
  });

  it("let no read of a pipeline see an older state than the read before it", () => {
    const { stage, redis } = setUp({ zones: { a: 3, b: 3 }, rttMs: () => 100 });
    const far = redisOn(stage.connect("b"));
    redis.run("SET", "{p}data", "old");
    far.run("SET", "{q}flag", "old");
    redis.run("GET", "{q}flag");
    const gets = ["{q}flag", "{p}data", "{p}other", "{q}flag"].map((key) => redis.start("GET", key));
    stage.run(5);
    stage.user("a").put("data", "new");
    far.run("SET", "{q}flag", "new");
    stage.until(() => gets[3].reply !== undefined, "the reads");
    expect(gets.map(({ reply }) => reply)).to.deep.equal(["new", "new", null, "new"]);
  });

  it("discard a block whose watched key has come and gone with its partition", () => {
    const { stage, redis } = setUp();
    const watched = redis.watch("{p}k");
    redis.run("SET", "{p}k", "v");
    stage.user("a").call({ type: "destroy" });
    stage.run(1000);
    expect(redis.exec([["GET", "{p}k"]], watched)).to.deep.equal(nullArray);
    expect(redis.exec([["INCR", "{p}k"]], redis.watch("{p}k"))).to.deep.equal([1]);
  });

  it("leave no element on a disk after an erasure, also of a collection whose rows were still being removed", () => {
    const { stage, redis } = setUp({ zones: { a: 3, b: 3 } });
    stage.keepRemovedRows();
    const user = stage.user("a");
    const holders = () => stage.machines.filter(({ disk }) => disk.holds("passport"));
    redis.run("HSET", "{p}passport", "passport", "passport");
    redis.run("RPUSH", "{p}list", ...numbers(400).map((n) => `passport${n}`.padEnd(2000)));
    user.runOperation({ kind: "move", zone: "b" });
    redis.run("DEL", "{p}list");
    user.call({ type: "destroy" });
    user.describe();
    expect(holders()).to.have.length(6);
    expect([user.client.perform(eraseRemains(user.client.wire.rpc, "p", 60_000)), holders()]).to.deep.equal([[], []]);
  });

  it("show an acknowledged write on several tags to every later read", () => {
    const { stage, redis } = setUp({ zones: threeZones, rttMs: () => 100 });
    const far = redisOn(stage.connect("b"));
    redis.run("SET", "{p}k", "v");
    far.run("SET", "{q}k", "v");
    for (const [index, read] of [
      ["EXISTS", "{q}0"],
      ["KEYS", "{q}1"],
    ].entries()) {
      redis.run("MSET", `{p}${index}`, "v", `{q}${index}`, "v");
      expect(far.run(...read)).to.deep.equal([1, ["{q}1"]][index]);
    }
  });

  for (const [where, target] of [
    ["one tag", "{p}done"],
    ["two tags", "{q}done"],
  ]) {
    it(`discard a block on ${where} after any change of a watched key`, () => {
      const { stage, redis } = setUp();
      redis.pipeline([
        ["HSET", "{p}hash", "f", 1],
        ["SET", "{p}string", 1],
      ]);
      const execAfter = (key, change) => {
        const watched = redis.watch(key);
        change();
        return redis.exec([["INCR", target]], watched);
      };
      expect(execAfter("{p}hash", () => redis.run("HSET", "{p}hash", "f", 2))).to.deep.equal(nullArray);
      expect(execAfter("{p}hash", () => redis.run("EXPIRE", "{p}hash", 1))).to.deep.equal(nullArray);
      expect(execAfter("{p}hash", () => stage.run(1100))).to.deep.equal(nullArray);
      expect(execAfter("{p}string", () => stage.user("a").put("string", "2"))).to.deep.equal(nullArray);
      const comeAndGo = () => ["SADD", "SREM"].map((name) => redis.run(name, "{p}absent", "m"));
      expect(execAfter("{p}absent", comeAndGo)).to.deep.equal(nullArray);
      expect(execAfter("{p}absent", () => redis.run("SET", "{p}other", 1))).to.deep.equal([1]);
    });
  }

  it("scan all partitions with cursors that any node can follow, also while keys are deleted", () => {
    const { stage, redis } = setUp();
    const keys = [
      "",
      "plain",
      "\xff\0",
      "{\xfe}x",
      "{p}",
      "a{p}",
      "{p}a{p}",
      ...numbers(25).map((n) => `{q}${n}`),
    ].sort();
    redis.pipeline(keys.map((key, index) => [index % 2 ? "SET" : "SADD", key, "v"]));
    const other = redisOn(stage.connect("a"));
    expect(scanAll([redis, other], ["COUNT", 3])).to.deep.equal(keys);
    expect(scanAll([redis, other], ["MATCH", "{q}2?", "COUNT", 4])).to.have.length(5);
    expect(scanAll([redis], ["TYPE", "set"])).to.deep.equal(keys.filter((_, index) => index % 2 === 0));
    expect(redis.run("KEYS", "*").sort()).to.deep.equal(keys);
    expect(redis.run("DBSIZE")).to.equal(keys.length);
    expect(redis.run("RANDOMKEY")).to.be.oneOf(keys);
    const deleteAll = (page) => page.map((key) => redis.run("DEL", key));
    expect(scanAll([other, redis], ["COUNT", 5], deleteAll)).to.deep.equal(keys);
    expect(redis.pipeline([["DBSIZE"], ["RANDOMKEY"]])).to.deep.equal([0, null]);
    expect(redis.exec([["SET", "k", "v"], ["FLUSHALL"]]).text).to.match(/^EXECABORT .*'flushall'/);
  });

  it("scan from the start for a cursor that no node has given out", () => {
    const { redis } = setUp();
    redis.run("MSET", "{p}k", "v", "{q}k", "v");
    for (const cursor of [-1, 7, 2 ** 40, 2 ** 53 - 1, 2n ** 64n - 1n])
      expect(redis.run("SCAN", cursor)).to.deep.equal(["0", ["{p}k", "{q}k"]]);
    expect(redis.run("SCAN", 2n ** 64n).text).to.equal("ERR invalid cursor");
  });

  it("refuse too many arguments in their turn, and split a pipeline with many keys", () => {
    const { redis } = setUp();
    const exists = (first) => ["EXISTS", ...numbers(6000).map((n) => String(first + Number(n)))];
    const replies = redis.pipeline([["SET", "1", "v"], ["DEL", ...numbers(50_000)], exists(0), exists(6000)]);
    expect(replies.map((reply) => reply.text ?? reply)).to.deep.equal([
      "OK",
      "ERR a command or a block may have 50000 arguments; send less at once",
      1,
      0,
    ]);
  });

  it("skip no key at another node, though the cursor's partition is gone and a later one has its hash", () => {
    const { stage, redis } = setUp();
    const names = new Map();
    let pair;
    for (let n = 0; !pair; n++) {
      const hash = hashOf(`t${n}`) % (2 ** 24 - 1);
      if (names.has(hash)) pair = [names.get(hash), `t${n}`].sort();
      names.set(hash, `t${n}`);
    }
    const [first, last] = pair;
    const lasting = [`{${first}+}k`, `{${last}}k`];
    redis.pipeline([`{${first}}a`, `{${first}}b`, ...lasting].map((key) => ["SET", key, "v"]));
    const [cursor] = redis.run("SCAN", 0, "COUNT", 1);
    stage.user("a", first).call({ type: "destroy" });
    stage.run(1000);
    expect(redisOn(stage.connect("a")).run("SCAN", cursor)).to.deep.equal(["0", lasting]);
  });

  it("are refused while the cluster has version 1", () => {
    const { redis } = setUp({ clusterVersion: 1 });
    for (const reply of redis.pipeline([["SET", "k", "v"], ["LPUSH", "l", "v"], ["DBSIZE"]]))
      expect(reply.text).to.match(/^ERR .*dpaxos upgrade/);
  });

  it("keep their collections through a move, and through a backup and its restore", () => {
    const { stage, redis } = setUp({ zones: { a: 3, b: 3 } });
    const operator = stage.connect("a");
    const large = numbers(300).map((n) => n.padEnd(5000));
    redis.pipeline([
      ["HSET", "{small}h", "f", "v"],
      ["SET", "{small}\xff", "v", "EX", 1000],
      ["RPUSH", "{large}l", ...large],
    ]);
    stage.user("a", "large").runOperation({ kind: "move", zone: "b" });
    const backup = operator.perform(inMemory("id", (writer) => backUp(operator.wire, writer, "", 10_000)));
    redis.pipeline([["FLUSHALL"], ["SADD", "{small}later", "m"]]);
    operator.perform(restore(operator.wire, backup, { ...restoreOptions, mode: "overwrite", timeoutMs: 10_000 }));
    expect(redis.run("KEYS", "*")).to.have.members(["{small}h", "{small}\xff", "{large}l"]);
    expect(
      redis.pipeline([
        ["HGET", "{small}h", "f"],
        ["LRANGE", "{large}l", 0, -1],
      ]),
    ).to.deep.equal(["v", large]);
    expect(redis.run("TTL", "{small}\xff")).to.be.within(900, 1000);
  });

  it("stay within a user's rights and size limit", () => {
    const stage = new TenantStage({ zones: { a: 3 } });
    stage.grant("shop", ["read", "list"], "billing/*");
    const [shop, billing] = ["shop", "billing"].map((user) => redisOn(stage.tenant(user)));
    billing.run("SET", "{billing/1}k", "v");
    shop.run("HSET", "{shop/1}h", "f", "v");
    const [read, write] = shop.pipeline([
      ["GET", "{billing/1}k"],
      ["DEL", "{billing/1}k"],
    ]);
    expect([read, write.text.split(" ")[0]]).to.deep.equal(["v", "NOPERM"]);
    expect(billing.run("RENAME", "{shop/1}h", "{billing/1}h").text).to.match(/^NOPERM /);
    expect(shop.run("COPY", "{billing/1}k", "{shop/1}k")).to.equal(1);
    expect(billing.run("KEYS", "*")).to.deep.equal(["{billing/1}k"]);

    stage.operate(limitUser, "shop", { partitionBytes: 2000 });
    const big = "x".repeat(3000);
    const tries = [
      ["SETRANGE", "{shop/1}k", 5000, "x"],
      ["SET", "{shop/1}k", big],
      ["HSET", "{shop/1}h", "g", big],
    ];
    const replies = shop.pipeline([...tries, ["APPEND", "{shop/1}k", "w"]]);
    expect(replies.map((reply) => reply.text?.slice(0, 3) ?? reply)).to.deep.equal(["OOM", "OOM", "OOM", 2]);
    expect(shop.run("MSET", "{shop/1}k", big, "{shop/2}k", "v").text).to.include("the limit for user");

    expect(shop.run("FLUSHALL")).to.deep.equal(ok);
    expect(shop.run("KEYS", "*")).to.deep.equal(["{billing/1}k"]);
  });
});

describe("Redis connections that share requests (rule 28)", () => {
  /** Starts each command on a connection of its own, all in one turn. Each has `reply` once it has ended. */
  function startTogether(client, commands) {
    const connections = commands.map(() => redisOn(client));
    for (const connection of connections) connection.run("EXISTS", "{warm}k");
    return commands.map((argv, index) => connections[index].start(...argv));
  }

  function runTogether(stage, client, commands) {
    const all = startTogether(client, commands);
    stage.until(() => all.every((each) => "reply" in each), "the replies");
    return all.map(({ reply }) => reply);
  }

  it("write different keys in one revision, and one key in several", () => {
    const { stage, redis } = setUp();
    const client = stage.connect("a");
    redis.run("RPUSH", "{p}list", "v");
    const revisionsOf = (commands) => {
      const before = headOf(stage, "p").revision;
      expect(runTogether(stage, client, commands)).to.deep.equal(commands.map(() => ok));
      return headOf(stage, "p").revision - before;
    };
    expect(revisionsOf(numbers(20).map((n) => ["SET", `{p}${n}`, `v${n}`]))).to.equal(1);
    expect(revisionsOf(numbers(5).map((n) => ["SET", "{p}same", n]))).to.equal(5);
    const reads = ["7", "absent", "list", "19"].map((name) => ["GET", `{p}${name}`]);
    const replies = runTogether(stage, client, reads).map((reply) => reply?.text?.split(" ")[0] ?? reply);
    expect(replies).to.deep.equal(["v7", null, "WRONGTYPE", "v19"]);
  });

  it("get their values, though these are too large for one answer", () => {
    const { stage, redis } = setUp();
    const values = numbers(5).map((n) => n.repeat(1024 * 1024));
    for (const [index, value] of values.entries()) redis.run("SET", `{p}${index}`, value);
    const replies = runTogether(
      stage,
      stage.connect("a"),
      numbers(5).map((n) => ["GET", `{p}${n}`]),
    );
    expect(replies.map((reply, index) => reply === values[index])).to.deep.equal(values.map(() => true));
  });

  for (const [args, reply] of [
    [["SET", "v"], ok],
    [["GET"], null],
  ]) {
    it(`finish a ${args[0]} while a transaction holds the key of another`, () => {
      const { stage, prepare } = twoAccounts();
      const client = stage.connect("b");
      const commit = prepare(transfer);
      const [held, free] = startTogether(
        client,
        ["n", "free"].map((name) => args.toSpliced(1, 0, `{bob}${name}`)),
      );
      stage.until(() => "reply" in free, "the free key's reply");
      expect([free.reply, "reply" in held]).to.deep.equal([reply, false]);
      commit();
      stage.until(() => "reply" in held, "the held key's reply");
      expect(held.reply?.type).to.not.equal("error");
    });
  }

  it("never share one with another caller, whose rights may differ", () => {
    const stage = new TenantStage({ zones: { a: 3 } });
    const [shop, billing] = ["shop", "billing"].map((user) => stage.tenant(user));
    const shared = new SharedRequests((action) => shop.wire.rpc.clock.soon(action));
    const connections = [shop, billing].map((client) => redisOn(client, { shared }));
    connections[0].run("SET", "{shop/1}k", "v");
    connections[1].run("SET", "{billing/1}k", "v");
    const all = connections.map((connection) => connection.start("GET", "{shop/1}k"));
    stage.until(() => all.every((each) => "reply" in each), "the replies");
    expect([all[0].reply, all[1].reply.text.split(" ")[0]]).to.deep.equal(["v", "NOPERM"]);
  });
});
