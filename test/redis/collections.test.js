/** What the comparison with Redis cannot show: costs, bounds, whole scans, and the spread of random picks. */
import { expect } from "chai";
import { rowPrefix } from "#dist/kv/redis/entry-keys.js";
import { commandNamed } from "#dist/kv/redis/command-table.js";
import { CollectionRows } from "../kv/collection-rows.js";
import { seededRandom } from "../simulator/random.js";
import { RedisStore } from "./store.js";

const numbers = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** For each type, the command that adds these members under the key of that name. */
const adding = {
  hash: (members) => ["hset", "hash", ...members.flatMap((member) => [member, "1"])],
  list: (members) => ["rpush", "list", ...members],
  set: (members) => ["sadd", "set", ...members],
  zset: (members) => ["zadd", "zset", ...members.flatMap((member) => ["0", member])],
};

/** Runs commands straight on rows in memory, and returns how many rows each touches. */
function filledKeyspace(size) {
  const collections = new Map(Object.keys(adding).map((type) => [type, new CollectionRows()]));
  const keyspace = {
    random: seededRandom(1),
    charge() {},
    delete() {},
    setExpiry() {},
    find: (key) => ({ type: key.replace("small", "set") }),
    collection: (key) => collections.get(key),
    create: (key) => collections.set(key, new CollectionRows()).get(key),
  };
  function rowsTouchedBy([name, ...args]) {
    const before = [...collections.values()];
    for (const rows of before) rows.touched = 0;
    commandNamed(name).run(keyspace, args);
    return [...new Set([...before, ...collections.values()])].reduce((sum, { touched }) => sum + touched, 0);
  }
  for (const add of Object.values(adding)) rowsTouchedBy(add(numbers(size).map((number) => `m${number}`)));
  rowsTouchedBy(["sadd", "small", "m1", "m2", "other"]);
  return rowsTouchedBy;
}

describe("Redis's collections", () => {
  it("touch at most 3 times as many rows at 100,000 elements as at 1,000", () => {
    const commands = `
      hset hash new 1, hset hash m500 2, hget hash m500, hincrby hash m7 1, hdel hash m400, hlen hash, hrandfield hash 2,
      hscan hash 12345, lpush list a, rpush list a, lindex list 700, lset list 600 a, lrange list 500 509, llen list,
      lpop list, rpop list 5, lmove list list left right, ltrim list 2 -3, lpos list m9, lrem list 1 m9,
      linsert list before m8 a, sort list by nosort limit 500 3, sadd set new, sismember set m500, srem set m400, scard set,
      spop set, srandmember set, sscan set 12345, smove set small m5, sinter set small, sdiff small set,
      sintercard 2 set set limit 2, zadd zset 0 m55x, zrank zset m500, zrevrank zset m500, zscore zset m500,
      zlexcount zset [m1 [m8, zrangebylex zset [m1 + limit 600 5, zcount zset -inf 0, zrange zset 700 704,
      zrangebyscore zset 0 0 limit 700 5, zrem zset m400, zremrangebyrank zset 500 502, zincrby zset 1 m300, zpopmin zset,
      zpopmax zset, zrandmember zset, zscan zset 12345, zinter 2 zset small, zdiff 2 small zset,
      ltrim list 500 509, zremrangebyrank zset 2 -3`;
    const [small, large] = [1000, 100_000].map(filledKeyspace);
    for (const command of commands.split(",").map((text) => text.trim())) {
      const [few, many] = [small, large].map((rowsTouchedBy) => rowsTouchedBy(command.split(" ")));
      expect(many, command).to.be.within(1, Math.min(3 * few, 25));
    }
  });

  for (const [type, scan, remove] of [
    ["hash", "hscan", "hdel"],
    ["set", "sscan", "srem"],
    ["zset", "zscan", "zrem"],
  ]) {
    it(`${scan} returns each lasting member once, while others come and go`, () => {
      const store = new RedisStore();
      const lasting = numbers(700).map((number) => `lasting${number}`.padStart(number % 3 === 0 ? 2100 : 0, "-"));
      const passing = (page) => numbers(20, 20 * page).map((number) => `passing${number}`);
      store.run(...adding[type]([...passing(0), ...lasting]));
      const seen = [];
      let [cursor, pages] = ["0", 0];
      do {
        const [next, items] = store.run(scan, type, cursor, "count", 25);
        seen.push(...items.filter((item) => item.includes("lasting")));
        store.run(remove, type, ...passing(pages++));
        store.run(...adding[type](passing(pages)));
        if (type === "zset") store.run("zincrby", type, pages % 2 === 0 ? 5 : -5, lasting[pages]);
        cursor = next;
      } while (cursor !== "0");
      expect(seen.sort()).to.deep.equal(lasting.sort());
      expect(pages).to.be.within(20, 40);
    });
  }

  it("pick every member about equally often, with and without repeats", () => {
    const store = new RedisStore();
    const members = numbers(200).map((number) => `m${number}`.padEnd(number < 100 ? 60 : 0));
    for (const [type, name] of Object.entries({ hash: "hrandfield", set: "srandmember", zset: "zrandmember" })) {
      store.run(...adding[type](members));
      for (const count of [50, -50]) {
        const picks = numbers(200).flatMap(() => store.run(name, type, count));
        const times = new Map(members.map((member) => [member, 0]));
        for (const member of picks) times.set(member, times.get(member) + 1);
        const chiSquare = [...times.values()].reduce((sum, seen) => sum + (seen - 50) ** 2 / 50, 0);
        expect(chiSquare, `${name} ${count}`).to.be.within(90, 290);
      }
    }
  });

  it("hold elements of 1 MiB that differ only in their last byte, and free their rows", () => {
    const store = new RedisStore();
    const [first, second] = ["a", "b"].map((last) => last.padStart(1024 * 1024, "\xff"));
    for (const member of [second, first]) for (const add of Object.values(adding)) store.run(...add([member]));
    store.partition.reload();
    expect(store.run("hset", "hash", first, second)).to.equal(0);
    expect(store.run("hget", "hash", first) === second).to.equal(true);
    expect(store.run("lpos", "list", first)).to.equal(1);
    expect(store.run("smismember", "set", first, first.slice(1))).to.deep.equal([1, 0]);
    expect([first, second].map((member) => store.run("zrank", "zset", member))).to.deep.equal([0, 1]);
    for (const add of Object.values(adding)) store.run(...add(["short"]));
    for (const member of [first, second])
      for (const removal of ["hdel hash", "lrem list 0", "srem set", "zrem zset"])
        expect(store.run(...removal.split(" "), member)).to.equal(1);
    store.partition.checkpoint();
    const rows = [...store.partition.rows].filter(([key]) => key.includes(rowPrefix));
    // Each has its tree's root, and all but the list a row for the member.
    expect(rows.length).to.equal(7);
  });

  it("let a command touch as many elements as the manual says", () => {
    const store = new RedisStore();
    const members = (count, from) => numbers(count, from).map((number) => `member:${number}`);
    for (let from = 0; from < 18_000; from += 3000)
      for (const type of ["hash", "set", "zset"])
        expect(store.run(...adding[type](members(3000, from)))).to.equal(3000);
    for (const from of [0, 45_000]) store.run(...adding.list(members(45_000, from)));
    expect(store.run("hvals", "hash")).to.have.length(18_000);
    expect(store.run("zremrangebyrank", "zset", 0, 2999)).to.equal(3000);
    store.exec(members(1200, 0).map((key) => ["hset", key, "f", "v"]));
    expect(store.run("del", ...members(1200, 0))).to.equal(1200);
    expect(store.run("lrange", "list", 0, -1)).to.have.length(90_000);
  });

  it("refuse a command whose work has no bound, and change nothing", () => {
    const store = new RedisStore();
    for (const add of Object.values(adding)) store.run(...add(["a".repeat(100_000)]));
    store.run("set", "text", "ab".repeat(100_000));
    for (const argv of [
      ["srandmember", "set", "-9223372036854775807"],
      ["hrandfield", "hash", "-1000000000"],
      ["zrandmember", "zset", "-100000"],
      ["sscan", "set", "0", "match", `*${"a".repeat(50_000)}b`],
      ["lcs", "text", "text"],
      ["sadd", "set", ...numbers(6000)],
      ["sinter", ...Array(200).fill("set")],
    ])
      expect(store.run(...argv).text, argv[0]).to.match(/^ERR the command touches too many elements/);
    for (const argv of ["setbit text 4294967295 1", "bitfield text set u8 #1048576 1"])
      expect(store.run(...argv.split(" ")).text).to.match(/^ERR string exceeds maximum allowed size/);
    expect([store.run("scard", "set"), store.run("strlen", "text")]).to.deep.equal([1, 200_000]);
  });
});
