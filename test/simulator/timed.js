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

/** Users of expiry, a lock and a group in the partition `t`. What rests on clocks is checked only where those keep their bound. */
export class TimedUsers {
  #world;
  #chance;
  #isSkewed;
  #stops = new Set();
  #serial = 0;
  /** The keys that are acknowledged and must not be gone yet, with their revisions and until when. */
  #living = new Map();
  /** By key of the stream: the time from which no read may find it. */
  #goneByMs = new Map();
  /** The contender who has every reason to think that it holds the lock. */
  #holder;
  #lastToken = 0;
  /** The guarded writes that went through, as `[revision, token]`. */
  #guarded = [];
  /** By a group event's revision: the event, and the revision of the one after it. */
  #events = new Map();
  #successors = new Map();

  constructor(world, setting) {
    this.#world = world;
    this.#chance = world.chance;
    this.#isSkewed = setting.isSkewed;
    world.safety.onApplied = (machine) => this.#clocksHold && this.#checkLiving(machine);
    const kinds = this.#chance.pick([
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
      group: (client) => this.#meet(client),
    };
    for (const kind of setting.bias === "clocks" ? [...kinds, "stream", "readStream"] : kinds) {
      const client = world.addClient(this.#chance.pick(Object.keys(setting.zones)), {
        rate: this.#chance.between(0.955, 1.045),
      });
      this.#stops.add(client.launch(this.#repeat(client, steps[kind])));
    }
  }

  get #clocksHold() {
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

  #checkLiving({ descriptor: birth, head }) {
    const state = birth.name === name ? this.#world.safety.contents.get(`${name} ${head.revision}`) : undefined;
    for (const [key, { revision, untilMs }] of state === undefined ? [] : this.#living) {
      if (this.#world.scheduler.nowMs >= untilMs) this.#living.delete(key);
      else if (head.revision >= revision && !state.includes(`${key}=`)) throw new Violation(`${key} has expired early`);
    }
  }

  *#repeat(client, step) {
    for (;;) {
      yield* sleep(client.process, this.#chance.between(0, 300));
      if (client.isReady) yield* attempt(step(client));
    }
  }

  *#expire({ wire: { rpc }, process }) {
    const { scheduler } = this.#world;
    const key = `e${++this.#serial}`;
    const ttlMs = this.#chance.pick([1, 200, 800]);
    const sentAtMs = scheduler.nowMs;
    // More keys than one slot removes fall due just before this one, so that it is still there when it is read.
    // A snapshot of them in the smallest chunks would take longer than a partition may to recover.
    const count = this.#chance.pick([0, 0, this.#world.tuning.chunkBytes < 600 ? 0 : 150]);
    const backlog = Array.from({ length: count }, (_, index) => `d${index}`);
    const ops = [...backlog, key].map((each) => ({ op: "put", key: each, value, ttlMs }));
    const { revision } = yield* txn(rpc, name, { checks: [], ops }, 2000);
    this.#living.set(key, { revision, untilMs: sentAtMs + ttlMs });
    const goneByMs = scheduler.nowMs + ttlMs + 2 * clockOffsetMsMax;
    for (let readsAfter = 0; readsAfter < 3;) {
      yield* sleep(process, this.#chance.between(0, 250));
      const askedAtMs = scheduler.nowMs;
      const isThere = yield* attempt(this.#lookFor(rpc, key));
      if (isThere instanceof DPaxosError) continue;
      if (isThere) {
        if (readsAfter > 0) throw new Violation(`${key} is back after it has expired`);
        if (this.#clocksHold && askedAtMs > goneByMs)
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
    const ttlMs = this.#chance.pick([400, 800]);
    const sentAtMs = scheduler.nowMs;
    const { revision } = yield* txn(rpc, name, { checks: [], ops: [{ op: "put", key, value, ttlMs }] }, 1000);
    this.#living.set(key, { revision, untilMs: sentAtMs + ttlMs });
    this.#goneByMs.set(key, scheduler.nowMs + ttlMs + 2 * clockOffsetMsMax);
  }

  *#readStream({ wire: { rpc } }) {
    const askedAtMs = this.#world.scheduler.nowMs;
    const { entries } = yield* list(rpc, name, { start: "s", end: "t", limit: 100, reverse: false }, 300);
    const late = entries.find(({ key }) => askedAtMs > this.#goneByMs.get(key));
    if (late && this.#clocksHold) throw new Violation(`${late.key} is read after it must be gone`);
  }

  /** Reads the key with a get, with a list, or inside a write. */
  *#lookFor(rpc, key) {
    const way = this.#chance.pick(["get", "get", "list", "write"]);
    if (way === "list") {
      const page = yield* list(rpc, name, { start: key, end: `${key}\0`, limit: 1, reverse: false }, 1000);
      return page.entries.length > 0;
    }
    const ops = [{ op: "get", key }, ...(way === "write" ? [{ op: "delete", key: "none" }] : [])];
    return Boolean((yield* txn(rpc, name, { checks: [], ops }, 1000)).results[0].entry);
  }

  *#contend({ name: clientName, wire: { rpc }, process }) {
    const chance = this.#chance;
    const contender = { lock: "l", id: `c${++this.#serial}`, ttlMs: chance.pick([400, 1000]), timeoutMs: 3000 };
    const held = yield* acquireLock(rpc, name, contender);
    if (this.#clocksHold && this.#holder)
      throw new Violation(`${contender.id} gets the lock while ${this.#holder.id} counts on it`);
    if (this.#clocksHold && held.revision <= this.#lastToken)
      throw new Violation(`token ${held.revision} follows ${this.#lastToken}`);
    this.#holder = contender;
    this.#lastToken = held.revision;
    this.#world.count("lock_taken");
    const disown = () => void (this.#holder === contender && (this.#holder = undefined));
    const stop = keepAlive(rpc, name, held, () => {
      this.#world.count("lock_lost");
      disown();
    });
    try {
      const fate = chance.weighted({ paused: 1, cutOff: 1, spared: 2 });
      if (fate === "paused") {
        // A paused holder has only its token to protect it.
        disown();
        process.paused = true;
        this.#world.scheduler.after(chance.between(500, 2500), () => process.resume());
      } else if (fate === "cutOff") {
        // It works on without a call that could fail, so only its own clock can tell it to stop.
        const workMs = chance.between(500, 2500);
        this.#world.scheduler.after(workMs, this.#world.isolate([clientName]));
        yield* sleep(process, workMs);
      }
      for (let writes = chance.integer(1, 3); writes > 0; writes--) {
        yield* sleep(process, chance.between(0, 400));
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
      disown();
    }
    if (chance.happens(0.8)) yield* releaseLease(rpc, name, held, 2000);
  }

  *#meet(client) {
    const {
      wire: { rpc },
      process,
    } = client;
    const chance = this.#chance;
    const member = yield* GroupMember.join(rpc, name, {
      group: "g",
      member: `m${++this.#serial}`,
      ttlMs: 800,
      timeoutMs: 2000,
    });
    const stop = keepAlive(rpc, name, member.lease, () => undefined);
    this.#stops.add(client.launch(this.#listen(member)));
    try {
      for (let sends = chance.integer(1, 4); sends > 0; sends--) {
        yield* sleep(process, chance.between(0, 400));
        yield* member.send(Buffer.from(`s${++this.#serial}`), 2000);
      }
    } finally {
      stop();
    }
    if (chance.happens(0.6)) yield* member.leave(2000);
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
