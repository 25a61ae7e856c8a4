import { expect } from "chai";
import { PartitionStopError } from "#dist/base/invariants.js";
import { scopeProblem } from "#dist/gateway/token-scope.js";
import { restorePieceProblem, transactionProblem } from "#dist/kv/limits.js";
import { redisOperation } from "#dist/kv/redis/actions.js";
import { commandNamed } from "#dist/kv/redis/command-table.js";
import { keyAt, placeOf } from "#dist/kv/redis/key-names.js";
import { decodeReply, encodeReply } from "#dist/kv/redis/reply-codec.js";
import { backupEntriesIn, rowGroupsAfter } from "#dist/kv/state-rows.js";
import { RedisStore } from "../redis/store.js";
import { increment, put, startMs, write } from "./partition.js";

const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));
const pairs = (count) => numbers(count).flatMap((field) => [field, "v".repeat(200)]);

/** Runs background steps of expiry until none is due, and returns the most rows that one has touched. */
function sweep({ partition, nowMs }) {
  let rowsMax = 0;
  while ((partition.machine.head.nextExpiryMs ?? Infinity) <= nowMs) {
    const { rows } = partition.machine.work;
    partition.apply([], { timeMs: nowMs });
    rowsMax = Math.max(rowsMax, partition.machine.work.rows - rows);
    partition.reload();
  }
  return rowsMax;
}

describe("Redis keys in a partition", () => {
  it("each have one name, which leads back to them", () => {
    expect(["{u:1}cart", "cart{u:1}", "cart", "{}a"].map((key) => Object.values(placeOf(key)))).to.deep.equal([
      ["u:1", "cart"],
      ["u:1", "cart{u:1}"],
      ["redis", "cart"],
      ["redis", "{}a"],
    ]);
    const pieces = ["", "{t}", "{redis}", "{", "}", "a", "\xff", "{\xff}", `{${"n".repeat(257)}}`];
    for (const a of pieces)
      for (const b of pieces) for (const c of pieces) expect(keyAt(placeOf(a + b + c))).to.equal(a + b + c);
  });

  it("are the SDK's keys if they are strings", () => {
    const store = new RedisStore();
    store.run("SET", "{p}n", "41");
    expect(store.write([increment("n")]).results[0].value).to.equal(42);
    expect(store.run("INCR", "{p}n")).to.equal(43);
    expect(store.partition.machine.changesAfter(2).changes.map(([, key, value]) => `${key}=${value}`)).to.eql(["n=43"]);
  });

  it("lose their collection to the SDK's put and delete, and keep it against its other writes", () => {
    const store = new RedisStore();
    for (const key of ["a", "b", "c", "d"]) store.run("SADD", key, "m");
    expect(store.partition.text("a")).to.equal(undefined);
    for (const operation of [increment("a"), { ...put("a", "v"), op: "putIfAbsent" }])
      expect(store.write([operation]).message).to.include("holds a Redis collection");
    store.write([put("b", "v")]);
    const { results } = store.write([{ op: "delete", key: "c" }, put("d", "v"), { op: "delete", key: "e" }]);
    expect(results.map(({ deleted }) => deleted)).to.deep.equal([true, undefined, false]);
    expect(["a", "b", "c", "d"].map((key) => store.run("TYPE", key).text)).to.eql(["set", "string", "none", "string"]);
    store.run("DEL", "a", "b", "d");
    expect(store.partition.machine.head).to.include({ keys: 0, bytes: 0 });
  });

  const endings = {
    deleted: (store) => store.run("DEL", "h"),
    overwritten: (store) => store.write([put("h", "v")]),
    "renamed over": (store) =>
      store.pipeline([
        ["SET", "s", "v"],
        ["RENAME", "s", "h"],
      ]),
    expired: (store) => [store.run("RENAME", "h", "g"), store.run("PEXPIRE", "g", 5), store.advance(5)],
  };
  for (const [how, end] of Object.entries(endings)) {
    it(`give up the rows of a collection that is ${how} a few at a time`, () => {
      const store = new RedisStore();
      store.run("HSET", "h", ...pairs(800));
      const { machine } = store.partition;
      const { rows } = machine.work;
      expect(machine.head.keys).to.be.above(500);
      end(store);
      expect(machine.work.rows - rows).to.be.below(500);
      expect(sweep(store)).to.be.within(1, 500);
      expect(store.partition.machine.head.keys).to.equal(store.run("EXISTS", "h"));
      expect(store.read("count", [], null)).to.equal(store.run("EXISTS", "h"));
      store.partition.checkRows();
    });
  }

  it("give up the rows of many small collections at once, and of many large ones in bounded steps", () => {
    const store = new RedisStore();
    const { machine } = store.partition;
    store.exec(numbers(300).map((key) => ["HSET", key, "f", "v"]));
    store.run("DEL", ...numbers(300));
    expect(machine.head.keys).to.equal(0);
    store.exec(numbers(20).map((key) => ["HSET", key, ...pairs(200)]));
    const { rows } = machine.work;
    store.write(numbers(20).map((key) => ({ op: "delete", key })));
    expect(machine.work.rows - rows).to.be.below(1500);
    sweep(store);
    expect(store.partition.machine.head.keys).to.equal(0);
  });

  it("are in a backup, and a restore replaces those that are there", () => {
    const [from, to] = [new RedisStore(), new RedisStore()];
    from.pipeline([
      ["HSET", "dropped", ...pairs(600)],
      ["RPUSH", "list", "a", "b"],
      ["SET", "\xff", "binary"],
    ]);
    from.run("DEL", "dropped");
    from.partition.checkpoint();
    const entries = backupEntriesIn([...rowGroupsAfter(from.partition.rows, "")].flat());
    expect(restorePieceProblem({ entries })).to.equal(undefined);
    to.run("HSET", "old", ...pairs(800));
    const piece = {
      type: "load",
      client: "c",
      stamp: startMs,
      released: 0,
      ticket: "t",
      index: 0,
      floor: 0,
      last: true,
    };
    const load = (sequence, mode) => to.partition.run({ ...piece, sequence, mode, entries }).state;
    expect(load(1, "keep")).to.equal("exists");
    for (let sequence = 2; load(sequence, "overwrite") !== "done"; sequence++) expect(sequence).to.be.below(10);
    to.run("RPUSH", "new", "c");
    sweep(to);
    const reads = [
      ["LRANGE", "list", "0", "-1"],
      ["LRANGE", "new", "0", "-1"],
      ["GET", "\xff"],
      ["EXISTS", "old"],
    ];
    expect(to.pipeline(reads)).to.deep.equal([["a", "b"], ["c"], "binary", 0]);
    expect(to.read("count", [], null)).to.equal(3);
  });
});

describe("Redis operations", () => {
  it("undo a command that meets a limit, and discard its whole block", () => {
    const store = new RedisStore();
    const tooLong = ["MSET", "a", "1", "k".repeat(1001), "2"];
    expect(store.pipeline([["SET", "b", "1"], tooLong])[1].text).to.include("the limit is 1000");
    expect(store.exec([["INCR", "b"], tooLong]).type).to.equal("error");
    expect(
      store.exec([
        ["INCR", "b"],
        ["LPOP", "b"],
        ["MGET", "a", "b"],
      ])[2],
    ).to.deep.equal([null, "2"]);
  });

  it("bound a reply, and leave the rest of a costly pipeline for another slot", () => {
    const store = new RedisStore();
    expect(store.pipeline(numbers(10).map((key) => ["SETRANGE", key, "1000000", "x"]))).to.have.length(3);
    expect(store.run("MGET", 0, 0, 0, 0, 0).text).to.include("ask for less at once");
    expect(store.run("MGET", ...numbers(40).fill(0)).text).to.include("too many elements");
  });

  it("count the commands of a block as work, though they touch nothing", () => {
    expect(new RedisStore().exec(Array(20_000).fill(["NOPE"])).text).to.include("too many elements");
  });

  it("count a block's errors towards the bound on its reply", () => {
    const store = new RedisStore();
    store.run("SETRANGE", "k", 1_045_000, "x");
    const reply = store.exec([...Array(4).fill(["GET", "k"]), ...Array(500).fill(["LLEN", "k"])]);
    expect(reply.text).to.include("ask for less at once");
  });

  it("stop a copy at an error that other replicas may not meet, and fail only a read", () => {
    const store = new RedisStore();
    const command = commandNamed("strlen");
    const { run } = command;
    command.run = () => 1 + command.run();
    try {
      const ops = [redisOperation("pipeline", ["k"], [["STRLEN", "k"]])];
      expect(() => store.write(ops)).to.throw(PartitionStopError, "RangeError");
      expect(store.partition.machine.read({ checks: [], ops }).message).to.include("failed unexpectedly");
    } finally {
      command.run = run;
    }
  });

  it("apply alike at a replica that has served reads, also with an idempotency key", () => {
    const stores = [new RedisStore(), new RedisStore()];
    const outcomes = stores.map((store, reads) => {
      store.run("SADD", "s", "small", "large".padEnd(900_000));
      return numbers(12).map((n) => {
        if (reads) store.run("SCARD", "s");
        const ops = [redisOperation("pipeline", ["s"], [["SRANDMEMBER", "s"]])];
        const idempotency = { key: `key${n}`.padEnd(22, "-"), request: "r".repeat(22) };
        return store.partition.run(write("c", Number(n) + 1, ops, { idempotency }), { timeMs: startMs + Number(n) })
          .type;
      });
    });
    expect(outcomes[0]).to.include.members(["txn", "failed"]);
    expect(outcomes[1]).to.deep.equal(outcomes[0]);
  });

  it("discard a block whose watched key may have come and gone, however much else was written", () => {
    const execAfter = (largeWrites, comesAndGoes) => {
      const store = new RedisStore();
      for (const key of numbers(largeWrites)) store.run("SETRANGE", key, 600_000, "x");
      if (comesAndGoes) for (const name of ["SADD", "SREM"]) store.run(name, "watched", "m");
      return store.exec([["INCR", "n"]], [["watched", 0, 0]]);
    };
    expect(execAfter(1, false)).to.deep.equal([1]);
    // The first leaves the key beyond a page of the history, and the second trims that.
    for (const largeWrites of [1, 4]) expect(execAfter(largeWrites, true)).to.deep.equal({ type: "nullArray" });
  });

  it("are refused if they are ill-formed, or use a key that they have not named", () => {
    const store = new RedisStore();
    const operation = redisOperation("pipeline", ["a"], [["SET", "b", "v"]]);
    expect(decodeReply(store.write([operation]).results[0].output)[0].text).to.include("has not named");
    for (const text of ["", "l1:", "l9999999999:", "b-1:", "i1:x", "l1:".repeat(5000)])
      expect(store.write([{ ...operation, input: Buffer.from(text) }]).code).to.equal("INVALID_ARGUMENT");
    expect(store.write([redisOperation("change", ["a"], [["b", null]])]).code).to.equal("INVALID_ARGUMENT");
    for (const ops of [[operation, put("a", "v")], [{ ...operation, names: ["\xffrr"] }], [put("\xffrha", "v")]])
      expect(transactionProblem({ checks: [], ops }).code).to.equal("INVALID_ARGUMENT");
  });

  it("stay within the keys of a device's token", () => {
    const scope = { partition: "p", access: "write", keyPrefix: "mine/" };
    const problemOf = (action, names) =>
      scopeProblem(scope, "p", { type: "write", checks: [], ops: [redisOperation(action, names, null)] }, {});
    expect(problemOf("pipeline", ["mine/a"])).to.equal(undefined);
    for (const problem of [problemOf("pipeline", ["mine/a", "other"]), problemOf("scan", []), problemOf("count", [])])
      expect(problem).to.include("only for keys that start with");
  });

  it("carry every kind of reply", () => {
    const texts = ["status", "error", "double", "verbatim"].map((type) => ({ type, text: "1:" }));
    const lists = ["map", "set", "pairs"].map((type) => ({ type, items: ["\0\xff", null] }));
    const reply = ["", -1, -(2n ** 63n), [[]], { type: "nullArray" }, ...texts, ...lists];
    expect(decodeReply(encodeReply(reply))).to.deep.equal(reply);
  });
});
