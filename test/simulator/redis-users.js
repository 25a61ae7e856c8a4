/**
 * Redis connections on three partitions. Each kind of call keeps an invariant that a flaw would break:
 *
 * - A pipeline pushes numbered items onto a list. Each that is acknowledged must be there once, in order, at the place
 *   that its reply has named.
 * - A block adds a token to one partition's list and counts it in another, and `LMOVE` passes tokens on. The lists together
 *   must always have as many as are counted.
 * - A watched counter is read and then set, while a second is incremented beside it. They differ after a lost update.
 * - Several connections set keys of one partition at once, and so share requests. Each must then read what it was told.
 * - Sets are filled, popped at random, renamed, deleted and left to expire. Copies that disagree show in their rows.
 */
import { forEachConcurrently, wait } from "#dist/base/task.js";
import { ConnectionExecutor } from "#dist/gateway/redis/connection-executor.js";
import { SharedRequests } from "#dist/gateway/redis/execution/shared-requests.js";
import { RandomSource } from "./random-source.js";
import { drawPolicy } from "./setting.js";
import { Stall, Violation } from "./violation.js";

const tags = ["redis0", "redis1", "redis2"];
/** The connections of one client share requests, as those of one node do. */
const sharedByClient = new WeakMap();
const isError = (reply) => reply?.type === "error";

/** One connection's executor for a simulated client. Its methods are tasks, and arguments are turned into text. */
export function redisConnection(client, { random = () => 0.5, timeoutMs = 10_000, shared } = {}) {
  if (!sharedByClient.has(client))
    sharedByClient.set(client, new SharedRequests((action) => client.wire.rpc.clock.soon(action)));
  const executor = new ConnectionExecutor({
    cluster: () => ({ rpc: client.wire.rpc, random, timeoutMs }),
    shared: shared ?? sharedByClient.get(client),
  });
  const texts = (argv) => argv.map(String);
  return {
    run: (...argv) => wait((done) => executor.run(texts(argv), done)),
    pipeline: (commands) =>
      wait((done) => {
        const replies = [];
        const take = (reply) => replies.push(reply) === commands.length && done(replies);
        for (const argv of commands) executor.run(texts(argv), take);
      }),
    exec: (commands, watched = []) => wait((done) => executor.exec(commands.map(texts), watched, done)),
    watch: (...keys) => wait((done) => executor.watch(keys, done)),
  };
}

/** Sets a new key twice, and reads it. It must have the last value that was acknowledged, unless an outcome is unknown. */
function* setAndCheck(redis, key, replies) {
  let expected = null;
  for (const value of [`${key}:1`, `${key}:2`]) {
    const reply = yield* redis.run("SET", key, value);
    replies.push(reply);
    if (reply.text.startsWith("OUTCOMEUNKNOWN")) return;
    if (!isError(reply)) expected = value;
  }
  const read = yield* redis.run("GET", key);
  replies.push(read);
  if (!isError(read) && read !== expected) throw new Violation(`${key} is ${read}, and was last set to ${expected}`);
}

/** One seed in eight has Redis users. An abandoned zone may lose their writes, so those seeds have none. */
export function withRedis(setting, seed) {
  const random = new RandomSource(41 * seed + 7);
  if (!random.happens(0.125) || setting.startsOld || setting.members.abandons) return setting;
  const policies = tags.map((match) => ({ match, ...drawPolicy(random, setting.zones, setting.isRedundant) }));
  return { ...setting, redis: true, partitions: [...setting.partitions, ...policies] };
}

export class RedisUsers {
  #world;
  /** By item: the list's length after its push, or null if the push has failed. One with an unknown outcome is left out. */
  #pushed = new Map();
  #serial = 0;
  #open = 0;
  #isStopped = false;

  constructor(world) {
    this.#world = world;
    for (let caller = 0; caller < 3; caller++) this.#callLater();
    this.#moveLater();
  }

  get isBusy() {
    return this.#open > 0;
  }

  get isUnfinished() {
    return [...this.#world.safety.factsById.values()].some(({ reference }) => reference?.head.twoPhase);
  }

  stop() {
    this.#isStopped = true;
  }

  /** Reads and checks everything once more. `done` is called once that has succeeded. */
  finish(client, done) {
    client.launch(this.#checkAll(redisConnection(client, { timeoutMs: 3_600_000 })), done);
  }

  #callLater() {
    const world = this.#world;
    const { random } = world;
    world.clients[0].process.after(random.between(0, 300), () => {
      const client = random.pick(world.clients);
      if (this.#isStopped) return;
      if (!client.isReady) return this.#callLater();
      const kind = random.weighted({ push: 4, token: 3, audit: 2, watch: 2, sets: 2, strings: 2 });
      const tasks = {
        push: this.#push,
        token: this.#token,
        audit: this.#audit,
        watch: this.#watch,
        sets: this.#sets,
        strings: this.#strings,
      };
      const options = { random: random.next, timeoutMs: random.pick([400, 2000, 6000]) };
      const connect = () => redisConnection(client, options);
      this.#open++;
      client.launch(tasks[kind].call(this, connect(), connect), (reply) => {
        for (const each of [reply].flat()) this.#checkError(each);
        if (![reply].flat().some(isError)) world.count(`redis_${kind}`);
        this.#open--;
        this.#callLater();
      });
    });
  }

  #checkError(reply) {
    if (isError(reply) && !/^(TRYAGAIN|OUTCOMEUNKNOWN partition|ERR no such key)/.test(reply.text))
      throw new Violation(`a Redis command fails with ${reply.text}`);
  }

  #moveLater() {
    const { random, clients, config } = this.#world;
    clients[0].process.after(random.between(500, 2000), () => {
      if (this.#isStopped) return;
      const order = { kind: "move", zone: random.pick(config.zones).name };
      clients[0].call(random.pick(tags), { type: "order", order }, { timeoutMs: 1500 }, () => this.#moveLater());
    });
  }

  *#push(redis) {
    const items = Array.from({ length: this.#world.random.integer(1, 3) }, () => `i${this.#serial++}`);
    const replies = yield* redis.pipeline(items.map((item) => ["RPUSH", "{redis0}log", item]));
    for (const [index, reply] of replies.entries()) {
      if (!reply.text?.startsWith("OUTCOMEUNKNOWN")) this.#pushed.set(items[index], isError(reply) ? null : reply);
      if (!isError(reply) && reply <= replies[index - 1])
        throw new Violation("a pipeline's commands are applied out of order");
    }
    return replies;
  }

  *#token(redis) {
    const { random } = this.#world;
    const [from, to] = random.shuffled(tags);
    if (random.happens(0.6)) return yield* redis.run("LMOVE", `{${from}}tokens`, `{${to}}tokens`, "LEFT", "RIGHT");
    return yield* redis.exec([
      ["RPUSH", `{${to}}tokens`, this.#serial++],
      ["INCR", `{${from}}made`],
    ]);
  }

  *#watch(redis) {
    const watched = yield* redis.watch("{redis1}set");
    if (watched.error) return watched.error;
    const value = yield* redis.run("GET", "{redis1}set");
    if (isError(value)) return value;
    const commands = [
      ["SET", "{redis1}set", Number(value) + 1],
      ["INCR", `{${this.#world.random.pick(tags)}}added`],
    ];
    return yield* redis.exec(commands, watched);
  }

  *#sets(redis) {
    const { random } = this.#world;
    const [key, other] = random.shuffled(["{redis2}a", "{redis2}b", "{redis1}c"]);
    const members = Array.from({ length: random.pick([3, 3, 80]) }, () => `m${random.integer(0, 200)}`);
    const last = random.pick([
      ["PEXPIRE", key, random.integer(1, 800)],
      ["RENAME", key, other],
      ["DEL", key],
    ]);
    return yield* redis.pipeline([["SADD", key, ...members], ["SPOP", key], last]);
  }

  *#strings(redis, connect) {
    const tag = this.#world.random.pick(tags);
    const replies = [];
    yield* forEachConcurrently([redis, connect(), connect()], 3, (each) =>
      setAndCheck(each, `{${tag}}s${this.#serial++}`, replies),
    );
    return replies;
  }

  *#audit(redis) {
    const reads = (name, key, ...args) => tags.map((tag) => [name, `{${tag}}${key}`, ...args]);
    const commands = [...reads("LRANGE", "tokens", 0, -1), ...reads("GET", "made"), ...reads("GET", "added")];
    const replies = yield* redis.exec([...commands, ["GET", "{redis1}set"]]);
    if (isError(replies)) return replies;
    const sumFrom = (start) => replies.slice(start, start + 3).reduce((sum, text) => sum + Number(text), 0);
    const tokens = replies.slice(0, 3).flat();
    if (tokens.length !== sumFrom(3) || new Set(tokens).size !== tokens.length)
      throw new Violation(`${sumFrom(3)} tokens were made, and the lists hold ${tokens.join()}`);
    if (sumFrom(6) !== sumFrom(9))
      throw new Violation(`a watched counter is at ${sumFrom(9)} after ${sumFrom(6)} updates`);
    return replies;
  }

  *#checkAll(redis) {
    const [audit, log] = [yield* this.#audit(redis), yield* redis.run("LRANGE", "{redis0}log", 0, -1)];
    for (const reply of [audit, log]) if (isError(reply)) throw new Stall(`the last Redis read fails: ${reply.text}`);
    if (new Set(log).size !== log.length) throw new Violation("an item was pushed twice");
    for (const [item, length] of this.#pushed)
      if (log.indexOf(item) + 1 !== (length ?? 0))
        throw new Violation(`item ${item} is number ${log.indexOf(item) + 1} in its list, and its reply was ${length}`);
  }
}
