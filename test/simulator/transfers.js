/**
 * Transactions across three partitions, by clients that die at any step. Each kind keeps an invariant that a flaw would break:
 *
 * - A transfer keeps the sum of the balances at 0, and counts itself in both partitions. A torn or repeated one shows in those.
 * - Each partition has a flag, and one is raised only if none is. Two at once are write skew on absent keys.
 * - An item is added only while all partitions together list fewer than two. A third is a phantom.
 *
 * The checker then decides whether all of them together are strictly serializable.
 */
import { DPaxosError } from "#dist/base/errors.js";
import { forEachConcurrently, sleep, wait } from "#dist/base/task.js";
import { transact } from "#dist/rpc/transactions/transact.js";
import { RandomSource } from "./random-source.js";
import { drawPolicy } from "./setting.js";
import { TransactionHistory } from "./transaction-history.js";
import { TransferOperator } from "./transfer-operator.js";
import { Stall, Violation } from "./violation.js";

const banks = ["bank0", "bank1", "bank2"];
/** Some transfers also write here. An operator deletes and restores it, so nothing in it is checked. */
const journal = "journal";
const items = { start: "item/", end: "item0", limit: 10, reverse: false };
const itemsMax = 2;

const numberOf = (stored) => Number(Buffer.from(stored?.value ?? "0").toString());
export const putOf = (key, value) => ({ op: "put", key, value: Buffer.from(String(value)) });

const mayReserve = () => wait((done) => done(true));

/** A task that runs the generator function `body` as a transaction, and gives its result. */
export function* runTransaction(client, body, { timeoutMs = 10_000, random = () => 0.5, follow = false } = {}) {
  const options = { timeoutMs, random, follow: { single: follow, several: follow, reads: false }, mayReserve };
  const ending = yield* transact(client.wire.rpc, options, function* (run) {
    try {
      return { value: yield* body(run) };
    } catch (thrown) {
      return { thrown };
    }
  });
  if ("thrown" in ending) throw ending.thrown;
  return ending.value;
}

/** One seed in five has the banks. An abandoned zone may tear a transaction, so those seeds have none. */
export function withTransfers(setting, seed) {
  const random = new RandomSource(37 * seed + 11);
  if (!random.happens(0.2) || setting.startsOld || setting.members.abandons) return setting;
  const policies = [...banks, journal].map((match) => ({
    match,
    ...drawPolicy(random, setting.zones, setting.isRedundant),
  }));
  return { ...setting, transfers: true, partitions: [...setting.partitions, ...policies] };
}

export class Transfers {
  #world;
  #history;
  #operator;
  /** How many transfers are acknowledged, and how many may have been applied. */
  #acknowledged = 0;
  #begun = 0;
  #serial = 0;
  #open = 0;
  #isStopped = false;

  /** Only if the nodes' clocks agree can a backup tell that a transaction has slipped past its fence. */
  constructor(world, { backsUp = world.random.happens(0.5) && !world.clockSteps } = {}) {
    this.#world = world;
    this.#history = new TransactionHistory(world, banks);
    for (let caller = 0; caller < 4; caller++) this.#callLater();
    this.#operator = new TransferOperator(world, {
      banks,
      journal,
      checkBackup: backsUp && (() => this.#checkFromNow()),
    });
  }

  get isBusy() {
    return this.#open > 0;
  }

  stop() {
    this.#isStopped = true;
    this.#operator.stop();
  }

  /** Whether some partition still has a prepared transaction, or a commit to deliver. */
  get isUnfinished() {
    return [...this.#world.safety.factsById.values()].some(({ reference }) => reference?.head.twoPhase);
  }

  /** Reads and checks everything once more. `done` is called once that has succeeded. */
  finish(client, done) {
    client.launch(this.#audit(client, 3_600_000), (result) => {
      if (result instanceof DPaxosError) throw new Stall(`the last sum fails: ${result.message}`);
      this.#history.check();
      done();
    });
  }

  #callLater() {
    const world = this.#world;
    const { random } = world;
    world.clients[0].process.after(random.between(0, 250), () => {
      const client = random.pick(world.clients);
      if (this.#isStopped) return;
      if (!client.isReady) return this.#callLater();
      const kind = random.weighted({ transfer: 4, audit: 2, flag: 2, item: 2 });
      const timeoutMs = random.pick([400, 2000, 6000]);
      const tasks = { transfer: this.#transfer, audit: this.#audit, flag: this.#flag, item: this.#item };
      const mortal = this.#mortal(client);
      this.#open++;
      mortal.launch(tasks[kind].call(this, mortal, timeoutMs), (result) => {
        if (!(result instanceof DPaxosError)) world.count(`transaction_${kind}`);
        this.#open--;
        this.#callLater();
      });
    });
  }

  /** A stand-in for the client, which may die after some calls: no later call leaves it, not even an abort. */
  #mortal(client) {
    const { random } = this.#world;
    if (!random.happens(0.15)) return client;
    const { rpc } = client.wire;
    let callsLeft = random.integer(1, 9);
    const call = (name, body, options, done) => {
      if (callsLeft === 0 && body.type === "twoPhase") this.#world.count("client_died_in_commit");
      const pending = rpc.call(name, callsLeft-- > 0 ? body : { type: "locate" }, options, (answer, ended) =>
        done(callsLeft >= 0 ? answer : new DPaxosError("OUTCOME_UNKNOWN", "the client has died"), ended),
      );
      return pending;
    };
    const stand = { clock: rpc.clock, transport: rpc.transport, call };
    for (const name of ["nextSequence", "reserveWrite", "knownRoute"]) stand[name] = rpc[name].bind(rpc);
    return {
      name: client.name,
      wire: { rpc: stand },
      launch: (task, done) => client.launch(task, done),
      process: client.process,
    };
  }

  #run(client, timeoutMs, body) {
    const { random } = this.#world;
    const options = { timeoutMs, random: random.next, follow: random.happens(0.2) };
    return this.#history.record(client.name, body, (recorded) => runTransaction(client, recorded, options));
  }

  *#transfer(client, timeoutMs) {
    const { random } = this.#world;
    const [from, to] = random.shuffled(banks);
    const amount = random.integer(1, 9);
    const isNoted = random.happens(0.3);
    this.#begun++;
    try {
      yield* this.#run(client, timeoutMs, function* (run) {
        run.partOf(from).write(putOf("balance", numberOf(yield* run.get(from, "balance")) - amount));
        run.partOf(to).write({ op: "increment", key: "balance", by: amount });
        for (const name of [from, to]) run.partOf(name).write({ op: "increment", key: "count", by: 1 });
        if (isNoted) run.partOf(journal).write(putOf("last", amount));
      });
    } catch (error) {
      if (error.code !== "OUTCOME_UNKNOWN") this.#begun--;
      throw error;
    }
    this.#acknowledged++;
  }

  /** Reads from all the banks, at once or slowly one after another. */
  *#fromAll(client, read) {
    const { random } = this.#world;
    const results = [];
    const pauseMs = random.pick([0, 0, 40]);
    yield* forEachConcurrently(random.shuffled(banks), pauseMs > 0 ? 1 : banks.length, function* (name) {
      results.push({ name, result: yield* read(name) });
      yield* sleep(client.process, pauseMs);
    });
    return results;
  }

  *#flag(client, timeoutMs) {
    const own = this.#world.random.pick(banks);
    const readFlags = (run) => this.#fromAll(client, (name) => run.get(name, "flag"));
    const raisedCount = yield* this.#run(client, timeoutMs, function* (run) {
      const raised = (yield* readFlags(run)).filter(({ result }) => result);
      if (raised.length === 0) run.partOf(own).write(putOf("flag", 1));
      else run.partOf(raised[0].name).write({ op: "delete", key: "flag" });
      return raised.length;
    });
    if (raisedCount > 1) throw new Violation(`${raisedCount} flags are raised, which is write skew`);
  }

  *#item(client, timeoutMs) {
    const own = this.#world.random.pick(banks);
    const key = `item/${this.#serial++}`;
    const listAll = (run) => this.#fromAll(client, (name) => run.list(name, items));
    const count = yield* this.#run(client, timeoutMs, function* (run) {
      const all = (yield* listAll(run)).flatMap(({ name, result }) => result.map((entry) => ({ ...entry, name })));
      if (all.length < itemsMax) run.partOf(own).write(putOf(key, 1));
      else run.partOf(all[0].name).write({ op: "delete", key: all[0].key });
      return all.length;
    });
    if (count > itemsMax) throw new Violation(`${count} items are listed, which is a phantom`);
  }

  *#audit(client, timeoutMs) {
    const check = this.#checkFromNow();
    const everything = { start: "", end: "\xff", limit: 100, reverse: false };
    const lists = yield* this.#run(client, timeoutMs, (run) =>
      this.#fromAll(client, (name) => run.list(name, everything)),
    );
    check(lists.flatMap(({ result }) => result));
  }

  /** Returns a function that checks the entries of all banks, which are read or backed up after this call. */
  #checkFromNow() {
    const acknowledged = this.#acknowledged;
    return (entries) => this.#check(entries, acknowledged);
  }

  #check(entries, acknowledged) {
    const totalOf = (start) =>
      entries.filter(({ key }) => key.startsWith(start)).reduce((sum, entry) => sum + numberOf(entry), 0);
    const transfers = totalOf("count") / 2;
    if (totalOf("balance") !== 0) throw new Violation(`the balances add up to ${totalOf("balance")}`);
    if (!Number.isInteger(transfers) || transfers < acknowledged || transfers > this.#begun)
      throw new Violation(
        `${transfers} transfers are counted, of ${acknowledged} acknowledged and ${this.#begun} begun`,
      );
    if (totalOf("flag") > 1) throw new Violation("several flags are raised, which is write skew");
    if (totalOf("item/") > itemsMax) throw new Violation("too many items are listed, which is a phantom");
  }
}
