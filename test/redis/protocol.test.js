/** The port's own commands and errors, each sent to a real Redis too. */
import { expect } from "chai";
import { needsPrograms } from "../support/needs.js";
import { useCluster } from "./fixture.js";
import { connectRaw, encode } from "./raw-connection.js";
import { startRealRedis } from "./real-redis.js";

/** Inline commands, with `;` for a line break. */
const scripts = {
  "ping and echo": "PING;ping a;PING a b;ECHO;ECHO a;;  ;SELECT 0;SELECT x;WAIT x 0;WAIT 0 -1;WAIT 0 x",
  quoting: String.raw`ECHO "a\x41\n\q\xZZ";ECHO 'it\'s \n';ECHO a"b c";ECHO "";ECHO "a"b`,
  "an open quote": "ECHO 'a",
  "unknown commands": `NOPE;NOPE a "b\\r\\n" ${"x".repeat(200)} y;constructor;CLIENT;CLIENT nope;CLIENT __proto__;CLIENT ID 1;GET`,
  hello:
    "HELLO 4;HELLO x;HELLO 3 nope;HELLO 3 AUTH a;HELLO 3 AUTH a b;HELLO 3 SETNAME 'a b';AUTH x;AUTH default x;AUTH a b;AUTH a b c",
  names: "CLIENT GETNAME;CLIENT SETNAME 'a b';CLIENT SETNAME a;CLIENT GETNAME;RESET;CLIENT GETNAME;ACL WHOAMI",
  "other clients":
    "CLIENT KILL 127.0.0.1:1;CLIENT KILL ID 0;CLIENT KILL ID 99999;CLIENT KILL TYPE x;CLIENT KILL a b;CLIENT LIST TYPE x;" +
    "CLIENT LIST ID x;CLIENT LIST ID 99999;CLIENT LIST TYPE pubsub;CLIENT UNBLOCK 99999;CLIENT UNBLOCK 1 x;CLIENT UNPAUSE",
  settings:
    "CLIENT NO-EVICT on;CLIENT NO-EVICT x;CLIENT TRACKING off;CLIENT TRACKINGINFO;CLIENT GETREDIR;CONFIG GET maxmemory-p*;CONFIG GET nope;CONFIG GET",
  silence:
    "CLIENT REPLY SKIP;INCR n;INCR n;CLIENT REPLY OFF;INCR n;NOPE;CLIENT REPLY SKIP;PING;CLIENT REPLY ON;GET n;CLIENT REPLY x",
  "keys of commands":
    "COMMAND GETKEYS MSET a 1 b 2;COMMAND GETKEYS ZUNIONSTORE d 2 a b;COMMAND GETKEYS LMPOP 2 a b LEFT;COMMAND GETKEYS PING a;" +
    "COMMAND GETKEYS NOPE a;COMMAND GETKEYS GET a b;COMMAND INFO nope;COMMAND DOCS nope;COMMAND LIST FILTERBY PATTERN hstr*;COMMAND LIST x",
  encodings:
    `MSET i -12 e 012 r ${"r".repeat(45)};RPUSH l a;HSET h f v;HSET H f ${"v".repeat(65)};SADD s 1;SADD S a;ZADD z 1 a;` +
    `ZADD Z 1 ${"m".repeat(65)};${[..."ierlhHsSzZn"].map((key) => `OBJECT ENCODING ${key};`).join("")}OBJECT REFCOUNT e;` +
    "OBJECT FREQ e;OBJECT IDLETIME n;OBJECT;OBJECT nope;OBJECT ENCODING;MULTI;OBJECT ENCODING i;DEL i;EXEC;COMMAND GETKEYS OBJECT FREQ k",
  blocks:
    "EXEC;DISCARD;MULTI;MULTI;SET a 1;INCR a;LPUSH a x;PING;ECHO b;GET a;EXEC;MULTI;EXEC;MULTI;DEL a;DISCARD;GET a",
  "blocks across tags": "MULTI;SET {a}x 1;RPUSH {b}y 2 3;BLPOP {c}z 0;BLPOP {b}y 0;EXEC;MGET {a}x {c}z",
  "refused blocks":
    "MULTI;SET a 1;NOPE;SET b 1;EXEC;MULTI;GET;EXEC;MULTI;SET a 1;EXEC x;EXEC;MULTI;WATCH a;SET a 1;EXEC;GET a",
  watches:
    "WATCH a;SET a 1;MULTI;PING;EXEC;WATCH a;SET a 2;UNWATCH;MULTI;INCR a;EXEC;WATCH a b;MULTI;UNWATCH;INCR a;EXEC",
  "a reset block": "WATCH a;SET a 1;MULTI;SET a 2;RESET;EXEC;MULTI;GET a;EXEC",
  subscriptions:
    "UNSUBSCRIBE;SUBSCRIBE a b a;PSUBSCRIBE a*;SSUBSCRIBE c;GET a;PING;PING x;CLIENT ID x;UNSUBSCRIBE a z;UNSUBSCRIBE;" +
    "PUNSUBSCRIBE;PUNSUBSCRIBE;SUNSUBSCRIBE;GET a;SUBSCRIBE a;RESET;PING",
  "own messages":
    "SUBSCRIBE a;PSUBSCRIBE ?;SSUBSCRIBE a;PUBLISH a x;SPUBLISH a y;PUBSUB CHANNELS;PUBSUB SHARDCHANNELS b*;PUBSUB NUMSUB a b;PUBSUB NUMPAT;RESET",
  "publishing in a block": "MULTI;PUBLISH a x;SET a 1;EXEC;PUBSUB CHANNELS a b;PUBSUB NUMSUB;PUBSUB nope",
  "blocking commands":
    "BLPOP l x;BLPOP l -1;BLPOP l 0.01;BLMOVE l m LEFT LEFT 0.01;BRPOPLPUSH l m 0.01;BZPOPMIN z 0.01;BLMPOP 0.01 1 l LEFT;BLMPOP 0 9 l LEFT;" +
    "BZMPOP 0 1 z UP;SET s 1;BLPOP s 0;RPUSH l a b;BRPOP m l 0;BLMPOP 0 2 m l LEFT COUNT 5;ZADD z 1 a;BZPOPMAX z 0",
  quit: "PING;QUIT a;PING",
};
const frames = [
  "*x\r\n",
  "*1\r\n:1\r\n",
  "*1\r\n$-1\r\n",
  "*1\r\n$536870913\r\n",
  "*2147483648\r\n",
  "*01\r\n",
  "*0\r\n*-1\r\n",
];
const longLines = ["", "*", "*1\r\n$"].map((start) => start + "1".repeat(70_000));

/** The frames that come back, until the connection closes. */
async function exchange(port, protocol, bytes) {
  const connection = await connectRaw(port);
  await connection.call("FLUSHALL");
  await connection.call("HELLO", protocol);
  connection.write(bytes);
  const replies = [];
  while (replies.at(-1) !== "closed") replies.push(await connection.next());
  return replies;
}

needsPrograms("redis-server").describe("the Redis port, beside a real Redis", () => {
  const fixture = useCluster();
  let real;
  before(async () => (real = await startRealRedis()));
  after(() => real?.stop());

  async function compare(protocol, bytes) {
    const [ours, theirs] = await Promise.all(
      [fixture.port(), real.port].map((port) => exchange(port, protocol, bytes)),
    );
    expect(ours, `RESP${protocol}: ${bytes.slice(0, 40)}`).to.deep.equal(theirs);
  }

  for (const [name, script] of Object.entries(scripts)) {
    it(`replies alike to ${name}`, async () => {
      for (const protocol of [2, 3]) await compare(protocol, `${script.replaceAll(";", "\r\n")}\nQUIT\r\n`);
    });
  }

  it("refuses bad frames alike", async () => {
    for (const frame of frames) await compare(2, `${frame}QUIT\r\n`);
    for (const line of longLines) await compare(2, line);
  });

  it("keeps every byte of keys and values", async () => {
    const bytes = String.fromCharCode(...Array(256).keys());
    await compare(3, encode("SET", bytes, bytes) + encode("GET", bytes) + encode("KEYS", "*") + encode("QUIT"));
  });

  it("has or refuses by name every command of Redis, with the same arity and keys", async () => {
    const connection = await fixture.connect();
    const byName = (rows) => new Map(rows.slice(1).flatMap((row) => [[row[1], row], ...byName(row[10])]));
    const [ours, theirs] = [byName(await connection.call("COMMAND")), byName(await real.client.call("COMMAND"))];
    const shapeOf = (row) => [row[1], row[2], ...row.slice(4, 7), row[3].includes("+movablekeys")];
    for (const [name, row] of theirs) {
      if (ours.has(name)) expect(shapeOf(ours.get(name))).to.deep.equal(shapeOf(row));
      else expect(await connection.call(...name.slice(1).split("|")), name).to.match(/^-ERR .* out of scope/);
    }
    expect(await connection.call("SELECT", 1)).to.include("out of scope");
  });
});
