/**
 * Transactions across two partitions as one request each. Half of them have an idempotency key, and are sent again through
 * other clients while earlier copies are still on their way.
 *
 * Each adds 1 to a counter in both partitions, so the two are equal in every result, and no number is given out twice. All
 * copies of a request must get the same answer.
 */
import { randomToken } from "#dist/base/environment.js";
import { DPaxosError } from "#dist/base/errors.js";
import { runRequest } from "#dist/rpc/one-request/request.js";
import { splitTxn } from "#dist/sdk/txn.js";
import { RandomSource } from "./random-source.js";
import { drawPolicy } from "./setting.js";
import { Stall, Violation } from "./violation.js";

const counters = ["counter0", "counter1"];
const copiesMax = 3;
const read = { ops: counters.map((partition) => ({ partition, op: "get", key: "n" })) };

/** A task that runs a transaction of `client.txn`. It gives `{ failedCheck }`, or `{ numbers }` with each partition's first result. */
export function* runOneRequest(client, txn, { timeoutMs = 10_000, random = () => 0.5, idempotency } = {}) {
  const { parts } = splitTxn(txn);
  const end = yield* runRequest(client.wire.rpc, parts, { timeoutMs, random, idempotency });
  if (end.type === "failed") return { failedCheck: end.failedCheck };
  const results = parts.flatMap(({ name, ops }) => (ops.length > 0 ? [end.outcomes.get(name).results[0]] : []));
  return { numbers: results.map(({ value, entry }) => value ?? Number(Buffer.from(entry?.value ?? "0").toString())) };
}

/** One seed in eight has them. An abandoned zone may tear a transaction, so those seeds have none. */
export function withOneRequests(setting, seed) {
  const random = new RandomSource(43 * seed + 3);
  const isUpgraded = !setting.startsOld && setting.clusterVersion !== 1;
  if (!random.happens(0.125) || !isUpgraded || setting.members.abandons) return setting;
  const policies = counters.map((match) => ({ match, ...drawPolicy(random, setting.zones, setting.isRedundant) }));
  return { ...setting, oneRequests: true, partitions: [...setting.partitions, ...policies] };
}

export class OneRequests {
  #world;
  /** Each request that writes: its answer, and whether a copy is on its way or may have been applied. */
  #writes = [];
  #given = new Set();
  #highest = 0;
  #open = 0;
  #isStopped = false;

  constructor(world) {
    this.#world = world;
    for (let caller = 0; caller < 2; caller++) this.#callLater();
  }

  stop() {
    this.#isStopped = true;
  }

  /** Call it once the cluster is whole again. */
  check() {
    const world = this.#world;
    world.until(() => this.#open === 0, "the requests across partitions to end");
    const [client] = world.clients;
    const result = client.perform(runOneRequest(client, read, { timeoutMs: 600_000 }));
    if (result instanceof DPaxosError) throw new Stall(`the last read of the counters fails: ${result.message}`);
    const count = this.#countIn(result, this.#highest);
    const most = this.#writes.filter(({ answer, isInDoubt }) => (answer ? answer.numbers : isInDoubt)).length;
    if (count > most)
      throw new Violation(`the counters are at ${count}, and only ${most} requests may have been applied`);
  }

  #callLater() {
    const { random, clients } = this.#world;
    clients[0].process.after(random.between(0, 300), () => {
      if (this.#isStopped) return;
      if (!clients[0].isReady) this.#callLater();
      else if (random.happens(0.25)) this.#read();
      else this.#write();
    });
  }

  #read() {
    const least = this.#highest;
    this.#send(read, undefined, (result) => {
      if (!(result instanceof DPaxosError)) this.#highest = Math.max(this.#highest, this.#countIn(result, least));
      this.#callLater();
    });
  }

  #write() {
    const { random, clients } = this.#world;
    const least = this.#highest;
    const checks = random.happens(0.4) ? [{ partition: random.pick(counters), key: "n", value: String(least) }] : [];
    const txn = {
      checks,
      ops: random.shuffled(counters).map((partition) => ({ partition, op: "increment", key: "n" })),
    };
    const key = randomToken(random.next, 22);
    const idempotency = random.happens(0.5) ? { key, request: key } : undefined;
    const write = { answer: undefined, isInDoubt: false };
    this.#writes.push(write);
    const take = (result) => {
      if (result instanceof DPaxosError) write.isInDoubt ||= result.code === "OUTCOME_UNKNOWN";
      else this.#noteAnswer(write, result, least, checks.length > 0);
    };
    this.#send(txn, idempotency, (result) => {
      take(result);
      this.#callLater();
    });
    for (let copy = 1; idempotency && copy < copiesMax; copy++)
      clients[0].process.after(random.pick([0, 30, 1000]), () => this.#isStopped || this.#send(txn, idempotency, take));
  }

  #noteAnswer(write, answer, least, isConditional) {
    const [first, now] = [write.answer, answer].map((each) => JSON.stringify(each));
    if (first && first !== now) throw new Violation(`the copies of a request get the answers ${first} and ${now}`);
    this.#world.count(first ? "request_repeated" : answer.numbers ? "request_committed" : "request_check_failed");
    write.answer = answer;
    if (first || !answer.numbers) return;
    const count = this.#countIn(answer, least + 1);
    if (this.#given.has(count)) throw new Violation(`two requests have counted to ${count}`);
    if (isConditional && count !== least + 1)
      throw new Violation(`a request that checks for ${least} counts to ${count}`);
    this.#given.add(count);
    this.#highest = Math.max(this.#highest, count);
  }

  #countIn({ numbers: [first, second] }, least) {
    if (first !== second)
      throw new Violation(`a request across partitions sees the counters at ${first} and ${second}`);
    if (first < least) throw new Violation(`a request across partitions sees ${first}, where ${least} is the least`);
    return first;
  }

  #send(txn, idempotency, done) {
    const { random, clients } = this.#world;
    const client = random.pick(clients.filter(({ isReady }) => isReady));
    const options = { timeoutMs: random.pick([400, 2000, 6000]), random: random.next, idempotency };
    this.#open++;
    client.launch(runOneRequest(client, txn, options), (result) => {
      this.#open--;
      done(result);
    });
  }
}
