/** The fixture of the scenarios: scripted runs on the simulator, with its safety checks, nearly the default tuning and no random faults. */
import { expect } from "chai";
import { changeMembers } from "#dist/admin/members.js";
import { isDirectoryId } from "#dist/model/descriptor.js";
import { History } from "../simulator/history.js";
import { World } from "../simulator/world.js";

/** Shorter than the default, as many scenarios wait for their partitions to be unloaded. */
const idleMs = 20_000;

/** A dropped copy's values stay in the shared log for this long. */
const nodeLogMs = 2000;

export const threeZones = { a: 3, b: 3, c: 3 };

export const put = (key, value) => ({ type: "txn", checks: [], ops: [{ op: "put", key, value }] });
export const get = (key) => ({ type: "txn", checks: [], ops: [{ op: "get", key }] });
export const increment = (key) => ({ type: "txn", checks: [], ops: [{ op: "increment", key, by: 1 }] });

/** The simulated cluster of one scenario. Its partitions have `policy`, with `placement: manual` as the default. */
export class Stage extends World {
  history = new History(this);

  constructor({ policy = {}, tuning, ...options } = {}) {
    super({
      partitions: [{ match: "*", placement: "manual", ...policy }],
      tuning: { idleMs, nodeLogMs, ...tuning },
      ...options,
    });
  }

  /** A handle on a partition for a new client in `zone`. Each of its calls runs the world until it has ended. */
  user(zone, name = "p", client = this.connect(zone)) {
    const call = (input, options) => this.history.wait(client, name, input, options);
    const succeed = (output) => {
      expect(output.code, output.message).to.equal(undefined);
      return output;
    };
    return {
      client,
      call,
      /** Starts a call, and gives an object that has `output` once it has ended. */
      start: (input, options = {}) => {
        const pending = {};
        const done = (output) => (pending.output = output);
        if (input.type === "order") client.call(name, input, options, done);
        else this.history.call(client, name, input, options, done);
        return pending;
      },
      put: (key, value) => succeed(call(put(key, value))),
      get: (key, options) => succeed(call(get(key), options)).results[0].entry?.value,
      describe: () => succeed(client.wait(name, { type: "describe" })).description,
      verify: () => succeed(client.wait(name, { type: "verify" })).verification,
      /** Runs an admin operation, and returns its output, which may be an error. */
      tryOperation: (order, options) => client.wait(name, { type: "order", order }, options),
      /** Runs an admin operation that must succeed, and returns the partition's description. */
      runOperation: (order) => succeed(client.wait(name, { type: "order", order }, { timeoutMs: 60_000 })).description,
      elect: (node) => client.wait(name, { type: "elect", node }),
    };
  }

  /** Keeps `callers` increments of one key going. `stop` waits for the last, and gives the outputs of all. */
  load(user, { callers = 2, everyMs = 5, timeoutMs = 20_000 } = {}) {
    const outputs = [];
    let running = callers;
    let stopped = false;
    const next = () => {
      if (stopped) return running--;
      const startedAtMs = this.scheduler.nowMs;
      return this.history.call(user.client, "p", increment("n"), { timeoutMs }, (output) => {
        outputs.push({ ...output, tookMs: this.scheduler.nowMs - startedAtMs });
        user.client.process.after(everyMs, next);
      });
    };
    for (let caller = 0; caller < callers; caller++) next();
    const stop = () => {
      stopped = true;
      this.until(() => running === 0, "the load to end");
      return outputs;
    };
    return { outputs, stop };
  }

  /** The messages about users' partitions that are sent while `action` runs. */
  record(action) {
    const messages = [];
    const before = this.onMessage;
    this.onMessage = (sent) => {
      if (!isDirectoryId(sent.id)) messages.push(sent);
      return before(sent);
    };
    action();
    this.onMessage = before;
    return messages;
  }

  /** The nodes whose disks hold `text` anywhere. */
  holdersOf(text) {
    const holds = ({ disk }) => [...disk.values.values()].some((row) => Buffer.from(row).includes(text));
    return this.machines.filter(holds).map(({ name }) => name);
  }

  /** Runs until every partition is unloaded. */
  untilSilent() {
    const isSilent = () => this.machines.every(({ isRunning, partitions }) => !isRunning || !partitions?.loaded.size);
    this.until(isSilent, "the partitions to go idle");
    this.run(10 * this.syncMs);
  }

  /** Starts a membership change, and returns its error if it is refused. */
  beginChange(change, options) {
    const [operator] = this.clients;
    return operator.perform(changeMembers(operator.wire, change, { timeoutMs: 10_000, ...options }));
  }

  /** Runs a membership change to its end, and powers off the nodes that have left. */
  change(change) {
    const { message } = this.beginChange(change);
    expect(message).to.equal(undefined);
    this.untilChanged();
  }

  untilChanged() {
    this.until(() => !this.isChanging, "the change to end", 600_000);
    this.run(1);
    for (const machine of this.machines) if (this.removed.has(machine.id)) machine.powerOff();
  }

  /** All nodes except `names`. */
  others(...names) {
    return this.machines.map(({ name }) => name).filter((name) => !names.includes(name));
  }
}

/** The receivers of the messages of that type, or of the polls with that step, each once and in order of name. */
export function receiversOf(messages, type) {
  const matches = messages.filter(({ message }) => (message.step ?? message).type === type);
  return [...new Set(matches.map(({ to }) => to))].sort();
}

export function nodesIn(...zones) {
  return zones.flatMap((zone) => [1, 2, 3].map((index) => zone + index));
}
