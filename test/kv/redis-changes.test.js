/** What a client can do with a `change` of its own making, which writes the rows of collections directly. */
import { expect } from "chai";
import { numberKey } from "#dist/base/byte-string.js";
import { restorePieceProblem, transactionProblem } from "#dist/kv/limits.js";
import { redisOperation } from "#dist/kv/redis/actions.js";
import { rowsEnd } from "#dist/kv/redis/key-source.js";
import { backupEntriesIn, rowGroupsAfter } from "#dist/kv/state-rows.js";
import { RedisStore } from "../redis/store.js";
import { seededRandom } from "../simulator/random.js";

const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const items = (texts) => texts.map((text) => String.fromCharCode(text.length) + text).join("");
const node = (id, text, lastId = 1000) => [`n${numberKey(id)}`, (id === 0 ? numberKey(lastId) : "") + text];
const leaf = (id, ...texts) => node(id, `l${items(texts)}`);
const branch = (id, ...links) => node(id, `b${items(links.map((link) => link.map(numberKey).join("")))}`);

const created = (type, rows) => ["k", [type, 0, "", 0, rows]];
const change = (store, ...changes) =>
  store.write([redisOperation("change", [...new Set(changes.map(([name]) => name))], changes)]);

describe("a change of Redis keys that a client has made up", () => {
  const root = leaf(0, "=a");

  it("is refused if it is malformed in itself, and changes nothing", () => {
    const store = new RedisStore();
    store.run("RPUSH", "k", "a");
    store.run("RPUSH", "other", "a");
    const { digest, revision } = store.partition.machine.head;
    const kept = (name, type, id, rows = []) => [name, [type, 0, "", id, rows]];
    for (const [cause, ...changes] of [
      ["a key twice", ["k", null], ["k", null]],
      ["may change", ...numbers(1001).map((n) => [`k${n}`, null])],
      ["may change", created("list", [root, ...numbers(9000).map((n) => [`t${n}`, ""])])],
      ["a string has", ["k", ["string", 0, "v", 0, [root]]]],
      ["has a value", ["k", ["list", 0, "v", 0, [root]]]],
      ["no elements", created("list", [])],
      ["an id", kept("k", "list", 2)],
      ["an id", kept("k", "set", 1)],
      ["an id", kept("k", "list", 1), kept("j", "list", 1)],
      ["a row", kept("k", "list", 1, [[root[0], null]])],
      ["a row", created("list", [root, root])],
      ["a row", created("list", [root, ["x", ""]])],
      ["a row", created("set", [root, ["m", numberKey(0)]])],
      ...["", "l", "l\x05a", "b\x01a", `l${"\0".repeat(200)}`].map((text) => [
        "a row",
        created("list", [node(0, text)]),
      ]),
      ["a row", created("list", [node(0, "l\x02=a", 2 ** 48 - 1)])],
    ]) {
      const { code, message } = change(store, ...changes);
      expect(`${code} ${message}`).to.include("INVALID_ARGUMENT").and.include(cause);
    }
    expect(store.partition.machine.head).to.include({ digest, revision });
  });

  it("is refused unread if it has too many items, or a name that is not bytes", () => {
    const commands = [["PING", ...Array(200_000).fill("")]];
    expect(new RedisStore().write([redisOperation("pipeline", [], commands)]).code).to.equal("INVALID_ARGUMENT");
    const name = "\xffrb\u0100";
    for (const operation of [redisOperation("change", [name], []), { op: "get", key: name }])
      expect(transactionProblem({ checks: [], ops: [operation] }).code).to.equal("INVALID_ARGUMENT");
    for (const entry of [
      [name, Buffer.alloc(1)],
      ["\xffrhk", Buffer.from([0, ...Array(6).fill(255)])],
    ])
      expect(restorePieceProblem({ entries: [[...entry, 0]] }).code).to.equal("INVALID_ARGUMENT");
  });

  const doubling = numbers(40).map((id) => branch(id, ...Array(2).fill([id + 1, 2 ** (39 - id)])));
  for (const [what, rows] of Object.entries({
    "a missing node": [branch(0, [1, 1])],
    "a missing element": [leaf(0, `t${numberKey(1)}${numberKey(1)}`)],
    "a cycle": [branch(0, [1, 1]), branch(1, [1, 1])],
    "a wrong count": [branch(0, [1, 5], [2, 1]), leaf(1, "=a"), leaf(2, "=b")],
    "a huge count": [branch(0, [1, 2 ** 48 - 1], [2, 2 ** 48 - 1])],
    "shared nodes": [...doubling, leaf(40, "=a")],
    "leaves at two depths": [branch(0, [1, 1], [2, 1]), leaf(1, "=a"), branch(2, [3, 1]), leaf(3, "=b")],
  })) {
    it(`with ${what} fails the commands on its key, until that is deleted`, () => {
      const store = new RedisStore();
      expect(change(store, created("list", rows)).ok).to.equal(true);
      expect(store.run("LPOP", "k", 9).text).to.include("do not fit together");
      expect([store.run("DEL", "k"), store.run("RPUSH", "k", "a")]).to.deep.equal([1, 1]);
    });
  }

  const commands = {
    list: "rpush k a,lpop k 99,lrange k 0 -1,lpos k x,lrem k 0 M,lset k 50 a,ltrim k 9 -9,lmove k k left right,sort k alpha",
    hash: "hset k M v,hset k new v,hdel k M M M,hgetall k,hscan k 0 count 999,hrandfield k -9 withvalues,hincrby k M 1",
    set: "sadd k new,srem k M M M,spop k 99,smembers k,sscan k 0,sinter k k,sunionstore k k,srandmember k",
    zset: "zadd k 5 M,zrem k M M M,zpopmax k 99,zrange k 0 -1 withscores,zrevrank k M,zunionstore k 1 k,zremrangebyrank k 3 -3",
  };
  for (const [type, texts] of Object.entries(commands)) {
    it(`leaves replicas of a ${type} equal and restorable, whichever rows it spoils`, () => {
      const random = seededRandom(type.length);
      const below = (count) => Math.floor(random() * count);
      const members = numbers(120).map((n) => `m${n}`.padEnd(n % 9 === 0 ? 150 : 60));
      const fill = { list: ["rpush"], set: ["sadd"], hash: ["hset", "1"], zset: ["zadd", "1"] }[type];
      const stores = [new RedisStore(), new RedisStore()];
      const onBoth = (act) => {
        const [first, second] = stores.map(act);
        expect(second).to.deep.equal(first);
        stores[1].partition.reload();
        return first;
      };
      let malformed = 0;
      for (let round = 0; round < 40; round++) {
        const argv = [
          fill[0],
          "k",
          ...members.flatMap((member) => (type === "hash" ? [member, "1"] : [...fill.slice(1), member])),
        ];
        onBoth((store) => store.pipeline([["del", "k"], argv]));
        const [[, , , id, , rows]] = stores[0].read("fetch", ["k"], [["k", "", rowsEnd, 0, 1000]]);
        const nodes = rows.filter(([key]) => key.startsWith("n"));
        for (let spoiled = 0; spoiled < 4; spoiled++) {
          const from = spoiled % 2 === 0 ? nodes : rows;
          const [[key, text], [, other]] = [from[below(from.length)], from[below(from.length)]];
          const at = below(Math.min(text.length, 40));
          const value = [null, other, text.slice(0, at) + "\0\x01\x02\xff"[below(4)] + text.slice(at + 1)][below(3)];
          onBoth((store) => change(store, ["k", [type, 0, "", id, [[key, value]]]]));
        }
        for (const text of texts.split(",").sort(() => random() - 0.5)) {
          const words = text.split(" ").map((word) => (word === "M" ? members[below(members.length)] : word));
          const [reply] = onBoth((store) => store.pipeline([words]));
          if (reply?.text?.includes("do not fit together")) malformed++;
        }
      }
      expect(malformed).to.be.above(10);
      const { partition } = stores[1];
      expect(partition.machine.head.digest).to.equal(stores[0].partition.machine.head.digest);
      partition.checkRows();
      const entries = backupEntriesIn([...rowGroupsAfter(partition.rows, "")].flat());
      expect(restorePieceProblem({ entries })).to.equal(undefined);
    });
  }
});
