import { drawEverydayWrite, drawRangeRead } from "./everyday-calls.js";
import { drawPolicy } from "./setting.js";
import { padded } from "./slow-links.js";
import { describeMessage } from "./trace.js";

const keys = ["k1", "k2", "k3"];

/** Callers that read and write, and an operator who keeps running admin operations, such as moves and handoffs. */
export class Workload {
  #world;
  #setting;
  #history;
  #random;
  #stopped = false;
  #values = 0;

  constructor(world, setting, history) {
    this.#world = world;
    this.#setting = setting;
    this.#history = history;
    this.#random = world.random;
    for (const { match, zones } of setting.partitions) if (zones) world.safety.residency.set(match, new Set(zones));
    for (let index = 0; index < setting.callers; index++) {
      const reuses = index > 0 && this.#random.happens(0.3);
      const client = reuses ? world.clients.at(-1) : world.addClient(this.#random.pick(Object.keys(setting.zones)));
      this.#callLater(client, {
        revisions: new Map(),
        puts: new Map(),
        readShare: this.#random.pick(setting.readShares ?? [0.2, 0.5, 0.9]),
        follow: index < 3,
      });
    }
    if (setting.operationEveryMs < Infinity) this.#command(world.clients[0]);
  }

  stop() {
    this.#stopped = true;
  }

  #callLater(client, caller) {
    const random = this.#random;
    // Now and then a caller is away for so long that its partitions go idle.
    const thinkMs = random.happens(0.03) ? 2500 : random.next() ** 2 * 2 * this.#setting.thinkMs;
    client.process.after(thinkMs, () => {
      if (this.#stopped) return;
      if (!client.isReady) return this.#callLater(client, caller);
      const partition = random.pick(this.#setting.names);
      const isRead = random.happens(caller.readShare);
      const options = {
        timeoutMs: random.pick([300, 2000, 5000]),
        stale: isRead && random.happens(0.15),
        follow: caller.follow,
      };
      this.#history.call(
        client,
        partition,
        isRead ? this.#read() : this.#write(caller, partition),
        options,
        ({ results = [], revision }) => {
          if (results.some(({ op }) => op === "put")) caller.revisions.set(partition, revision);
          this.#callLater(client, caller);
        },
      );
    });
  }

  #read() {
    const random = this.#random;
    if (this.#setting.everyday && random.happens(0.2)) return drawRangeRead(random);
    if (random.happens(0.3))
      return { type: "list", prefix: random.pick(["", "k"]), limit: random.pick([2, 9]), reverse: random.happens(0.3) };
    return { type: "txn", checks: [], ops: [{ op: "get", key: random.pick([...keys, "n"]) }] };
  }

  #write({ revisions, puts }, partition) {
    const random = this.#random;
    if (partition !== "t" && random.happens(this.#setting.destroys)) return { type: "destroy" };
    const key = random.pick(keys);
    const value = padded(`v${++this.#values}`, this.#setting, random);
    const txn = (ops, checks = []) => ({ type: "txn", checks, ops });
    const lastPut = puts.get(partition);
    if (this.#setting.everyday && random.happens(0.3))
      return drawEverydayWrite(random, { op: "put", key, value }, lastPut);
    switch (random.weighted({ put: 3, increment: 4, delete: 1, putIfAbsent: 1, swap: 2 })) {
      case "put":
        puts.set(partition, { key, value });
        return txn([{ op: "put", key, value }]);
      case "increment":
        return txn([{ op: "increment", key: random.happens(0.05) ? key : "n", by: 1 }]);
      case "delete":
        return txn([{ op: "delete", key }]);
      case "putIfAbsent":
        return txn([{ op: "putIfAbsent", key, value }]);
      default: {
        const ops = [
          { op: "get", key: "n" },
          { op: "put", key, value },
          { op: "delete", key: random.pick(keys) },
        ];
        return txn(ops, [{ key, revision: random.pick([0, ...revisions.values()]) }]);
      }
    }
  }

  /** Operations overlap, since the next does not wait for the last. */
  #command(operator) {
    const world = this.#world;
    operator.process.after(this.#random.between(0, 2 * this.#setting.operationEveryMs), () => {
      if (this.#stopped) return;
      const partition = this.#random.pick(this.#setting.names);
      const input = this.#drawOperation(partition);
      world.trace?.("operator", `asks of ${partition}: ${describeMessage(input)}`);
      operator.call(partition, input, { timeoutMs: 3000 }, (output) => {
        world.trace?.("operator", `gets ${output.message ?? output.type} for ${describeMessage(input)}`);
        world.safety.verified(output.verification);
        if (output.type === "described") world.count(`order_${input.order?.kind}`);
      });
      this.#command(operator);
    });
  }

  #drawOperation(partition) {
    const random = this.#random;
    const { operations, isRedundant } = this.#setting;
    const zones = Object.fromEntries(this.#world.config.zones.map(({ name, nodes }) => [name, nodes.length]));
    const kind = random.weighted(operations) ?? "collect";
    const { name: node, zone } = random.pick(this.#world.machines);
    if (kind === "elect") return { type: "elect", node };
    if (kind === "verify") return { type: "verify" };
    if (kind !== "update") return { type: "order", order: { kind, ...(kind === "handoff" ? { node } : { zone }) } };
    const choices = drawPolicy(random, zones, isRedundant);
    const { residency } = this.#world.safety;
    if (!choices.zones) residency.delete(partition);
    for (const allowed of choices.zones ?? []) residency.get(partition)?.add(allowed);
    return { type: "order", order: { kind, choices } };
  }
}
