import { keepAlive, releaseLease } from "#dist/sdk/recipes/lease.js";
import { acquireLock } from "#dist/sdk/recipes/lock-queue.js";
import { GroupMember } from "#dist/sdk/recipes/group-member.js";
import { list, txn } from "#dist/rpc/call-tasks.js";
import { DPaxosError } from "#dist/base/errors.js";
import { clockOffsetMsMax } from "#dist/kv/transaction.js";
import { attempt, sleep } from "#dist/base/task.js";
import { Violation } from "./violation.js";

const name = "t";
const value = Buffer.from("v");

/** Users of expiry, a lock and a group in the partition `t`. What depends on clocks is checked only while they stay within their bound. */
export class TtlUsers {
  #world;
  #random;
  #isSkewed;
  #stops = new Set();
  #serial = 0;
  /** The keys that are acknowledged and must not be gone yet, with their revisions and until when. */
  #unexpired = new Map();
  /** By key of the stream: the time from which no read may find it. */
  #goneByMs = new Map();
  /** The contender that may rightly assume that it holds the lock. */
  #holder;
  #lastToken = 0;
  /** The guarded writes that went through, as `[revision, token]`. */
  #guarded = [];
  /** By a group event's revision: the event, and the revision of the one after it. */
  #events = new Map();
  #successors = new Map();

  constructor(world, setting) {
    this.#world = world;
    this.#random = world.random;
    this.#isSkewed = setting.isSkewed;
    world.safety.onApplied = (machine) => this.#areClocksInBound && this.#checkUnexpired(machine);
    const kinds = this.#random.pick([
      ["expire", "expire"],
      ["lock", "lock", "lock"],
      ["group", "group", "group"],
      ["expire", "lock", "lock"],
    ]);
    const steps = {
      expire: (client) => this.#expire(client),
      stream: (client) => this.#stream(client),
      readStream: (client) => this.#readStream(client),
      lock: (client) => this.#contend(client),
      group: (client) => this.#joinGroup(client),
    };
    for (const kind of setting.bias === "clocks" ? [...kinds, "stream", "readStream"] : kinds) {
      const client = world.addClient(this.#random.pick(Object.keys(setting.zones)), {
        rate: this.#random.between(0.955, 1.045),
      });
      this.#stops.add(client.launch(this.#repeat(client, steps[kind])));
    }
  }

  get #areClocksInBound() {
    return !this.#isSkewed && (this.#world.clockSteps?.areAllSeen ?? true);
  }

  stop() {
    for (const stop of this.#stops) stop();
  }

  check() {
    const tokens = this.#guarded.sort(([a], [b]) => a - b).map(([, token]) => token);
    if (tokens.some((token, index) => token < tokens[index - 1]))
      throw new Violation(`guarded writes have the tokens ${tokens.join()}`);
  }

  #checkUnexpired({ descriptor, head }) {
    const state = descriptor.name === name ? this.#world.safety.contents.get(`${name} ${head.revision}`) : undefined;
    for (const [key, { revision, untilMs }] of state === undefined ? [] : this.#unexpired) {
      if (this.#world.scheduler.nowMs >= untilMs) this.#unexpired.delete(key);
      else if (head.revision >= revision && !state.includes(`${key}=`)) throw new Violation(`${key} has expired early`);
    }
  }

  *#repeat(client, step) {
    for (;;) {
      yield* sleep(client.process, this.#random.between(0, 300));
      if (client.isReady) yield* attempt(step(client));
    }
  }

  *#expire({ wire: { rpc }, process }) {
    const { scheduler } = this.#world;
    const key = `e${++this.#serial}`;
    const ttlMs = this.#random.pick([1, 200, 800]);
    const sentAtMs = scheduler.nowMs;
    // The backlog has more keys than one slot removes. It expires first, so that this key is still stored when it is due.
    // A snapshot of them in the smallest chunks would take longer than a partition may to recover.
    const count = this.#random.pick([0, 0, this.#world.tuning.chunkBytes < 600 ? 0 : 150]);
    const backlog = Array.from({ length: count }, (_, index) => `d${index}`);
    const ops = [...backlog, key].map((each) => ({ op: "put", key: each, value, ttlMs }));
    const { revision } = yield* txn(rpc, name, { checks: [], ops }, 2000);
    this.#unexpired.set(key, { revision, untilMs: sentAtMs + ttlMs });
    const goneByMs = scheduler.nowMs + ttlMs + 2 * clockOffsetMsMax;
    for (let readsAfter = 0; readsAfter < 3;) {
      yield* sleep(process, this.#random.between(0, 250));
      const askedAtMs = scheduler.nowMs;
      const isThere = yield* attempt(this.#lookFor(rpc, key));
      if (isThere instanceof DPaxosError) continue;
      if (isThere) {
        if (readsAfter > 0) throw new Violation(`${key} is back after it has expired`);
        if (this.#areClocksInBound && askedAtMs > goneByMs)
          throw new Violation(`${key} is read ${askedAtMs - goneByMs} ms after it must be gone`);
      } else if (readsAfter++ === 0) {
        this.#world.count("key_expired");
      }
    }
  }

  /** Keeps several keys alive at once, so that some are due, and some must not be, whenever the leader changes. */
  *#stream({ wire: { rpc } }) {
    const { scheduler } = this.#world;
    const key = `s${++this.#serial}`;
    const ttlMs = this.#random.pick([400, 800]);
    const sentAtMs = scheduler.nowMs;
    const { revision } = yield* txn(rpc, name, { checks: [], ops: [{ op: "put", key, value, ttlMs }] }, 1000);
    this.#unexpired.set(key, { revision, untilMs: sentAtMs + ttlMs });
    this.#goneByMs.set(key, scheduler.nowMs + ttlMs + 2 * clockOffsetMsMax);
  }

  *#readStream({ wire: { rpc } }) {
    const askedAtMs = this.#world.scheduler.nowMs;
    const { entries } = yield* list(rpc, name, { start: "s", end: "t", limit: 100, reverse: false }, 300);
    const late = entries.find(({ key }) => askedAtMs > this.#goneByMs.get(key));
    if (late && this.#areClocksInBound) throw new Violation(`${late.key} is read after it must be gone`);
  }

  /** Reads the key with a get, with a list, or inside a write. */
  *#lookFor(rpc, key) {
    const way = this.#random.pick(["get", "get", "list", "write"]);
    if (way === "list") {
      const page = yield* list(rpc, name, { start: key, end: `${key}\0`, limit: 1, reverse: false }, 1000);
      return page.entries.length > 0;
    }
    const ops = [{ op: "get", key }, ...(way === "write" ? [{ op: "delete", key: "none" }] : [])];
    return Boolean((yield* txn(rpc, name, { checks: [], ops }, 1000)).results[0].entry);
  }

  *#contend({ name: clientName, wire: { rpc }, process }) {
    const random = this.#random;
    const contender = { lock: "l", id: `c${++this.#serial}`, ttlMs: random.pick([400, 1000]), timeoutMs: 3000 };
    const held = yield* acquireLock(rpc, name, contender);
    if (this.#areClocksInBound && this.#holder)
      throw new Violation(`${contender.id} gets the lock while ${this.#holder.id} counts on it`);
    if (this.#areClocksInBound && held.revision <= this.#lastToken)
      throw new Violation(`token ${held.revision} follows ${this.#lastToken}`);
    this.#holder = contender;
    this.#lastToken = held.revision;
    this.#world.count("lock_taken");
    const forgetHolder = () => void (this.#holder === contender && (this.#holder = undefined));
    const stop = keepAlive(rpc, name, held, () => {
      this.#world.count("lock_lost");
      forgetHolder();
    });
    try {
      const fault = random.weighted({ paused: 1, cutOff: 1, none: 2 });
      if (fault === "paused") {
        // A paused holder has only its token to protect it.
        forgetHolder();
        process.paused = true;
        this.#world.scheduler.after(random.between(500, 2500), () => process.resume());
      } else if (fault === "cutOff") {
        // It works on without a call that could fail, so only its own clock can tell it to stop.
        const workMs = random.between(500, 2500);
        this.#world.scheduler.after(workMs, this.#world.isolate([clientName]));
        yield* sleep(process, workMs);
      }
      for (let writes = random.integer(1, 3); writes > 0; writes--) {
        yield* sleep(process, random.between(0, 400));
        const guarded = {
          checks: [{ key: held.key, revision: held.revision }],
          ops: [{ op: "put", key: "guarded", value }],
        };
        const { ok, revision } = yield* txn(rpc, name, guarded, 2000);
        if (ok) this.#guarded.push([revision, held.revision]);
        else this.#world.count("guarded_write_refused");
      }
    } finally {
      stop();
      forgetHolder();
    }
    if (random.happens(0.8)) yield* releaseLease(rpc, name, held, 2000);
  }

  *#joinGroup(client) {
    const {
      wire: { rpc },
      process,
    } = client;
    const random = this.#random;
    const member = yield* GroupMember.join(rpc, name, {
      group: "g",
      member: `m${++this.#serial}`,
      ttlMs: 800,
      timeoutMs: 2000,
    });
    const stop = keepAlive(rpc, name, member.lease, () => undefined);
    this.#stops.add(client.launch(this.#listen(member)));
    try {
      for (let sends = random.integer(1, 4); sends > 0; sends--) {
        yield* sleep(process, random.between(0, 400));
        yield* member.send(Buffer.from(`s${++this.#serial}`), 2000);
      }
    } finally {
      stop();
    }
    if (random.happens(0.6)) yield* member.leave(2000);
  }

  *#listen(member) {
    let last;
    for (let events = yield* member.next(); events; events = yield* member.next()) {
      for (const event of events) {
        const { revision } = event;
        const text = event.type === "view" ? JSON.stringify(event) : `${event.from} ${event.text()}`;
        const agrees = (map, key, value) => (map.get(key) ?? map.set(key, value).get(key)) === value;
        if (last === undefined && revision !== member.lease.revision)
          throw new Violation("a member does not begin with its own join");
        if (
          !agrees(this.#events, revision, text) ||
          (last !== undefined && !agrees(this.#successors, last, revision))
        ) {
          throw new Violation(`the members of a group differ at revision ${revision}`);
        }
        last = revision;
        this.#world.count(`group_${event.type}`);
      }
    }
  }
}
