import { drawPolicy } from "./draw.js";
import { padded } from "./slow-links.js";
import { describeMessage } from "./trace.js";

const keys = ["k1", "k2", "k3"];

/** Callers that read and write, and an operator who keeps moving things. */
export class Workload {
  #world;
  #setting;
  #history;
  #chance;
  #stopped = false;
  #values = 0;

  constructor(world, setting, history) {
    this.#world = world;
    this.#setting = setting;
    this.#history = history;
    this.#chance = world.chance;
    for (const { match, zones } of setting.partitions) if (zones) world.safety.residency.set(match, new Set(zones));
    for (let index = 0; index < setting.callers; index++) {
      const reuses = index > 0 && this.#chance.happens(0.3);
      const client = reuses ? world.clients.at(-1) : world.addClient(this.#chance.pick(Object.keys(setting.zones)));
      this.#think(client, { revisions: new Map(), readShare: this.#chance.pick([0.2, 0.5, 0.9]), follow: index < 3 });
    }
    if (setting.orderEveryMs < Infinity) this.#command(world.clients[0]);
  }

  stop() {
    this.#stopped = true;
  }

  #think(client, habits) {
    const chance = this.#chance;
    // Now and then a caller is away for so long that its partitions go idle.
    const thinkMs = chance.happens(0.03) ? 2500 : chance.random() ** 2 * 2 * this.#setting.thinkMs;
    client.process.after(thinkMs, () => {
      if (this.#stopped) return;
      if (!client.isReady) return this.#think(client, habits);
      const partition = chance.pick(this.#setting.names);
      const isRead = chance.happens(habits.readShare);
      const options = {
        timeoutMs: chance.pick([300, 2000, 5000]),
        stale: isRead && chance.happens(0.15),
        follow: habits.follow,
      };
      this.#history.call(
        client,
        partition,
        isRead ? this.#read() : this.#write(habits, partition),
        options,
        ({ results = [], revision }) => {
          if (results.some(({ op }) => op === "put")) habits.revisions.set(partition, revision);
          this.#think(client, habits);
        },
      );
    });
  }

  #read() {
    const chance = this.#chance;
    if (chance.happens(0.3))
      return { type: "list", prefix: chance.pick(["", "k"]), limit: chance.pick([2, 9]), reverse: chance.happens(0.3) };
    return { type: "txn", checks: [], ops: [{ op: "get", key: chance.pick([...keys, "n"]) }] };
  }

  #write({ revisions }, partition) {
    const chance = this.#chance;
    if (partition !== "t" && chance.happens(this.#setting.destroys)) return { type: "destroy" };
    const key = chance.pick(keys);
    const value = padded(`v${++this.#values}`, this.#setting, chance);
    const txn = (ops, checks = []) => ({ type: "txn", checks, ops });
    switch (chance.weighted({ put: 3, increment: 4, delete: 1, putIfAbsent: 1, swap: 2 })) {
      case "put":
        return txn([{ op: "put", key, value }]);
      case "increment":
        return txn([{ op: "increment", key: chance.happens(0.05) ? key : "n", by: 1 }]);
      case "delete":
        return txn([{ op: "delete", key }]);
      case "putIfAbsent":
        return txn([{ op: "putIfAbsent", key, value }]);
      default: {
        const ops = [
          { op: "get", key: "n" },
          { op: "put", key, value },
          { op: "delete", key: chance.pick(keys) },
        ];
        return txn(ops, [{ key, revision: chance.pick([0, ...revisions.values()]) }]);
      }
    }
  }

  /** Orders overlap, as the next does not wait for the last. */
  #command(operator) {
    const world = this.#world;
    operator.process.after(this.#chance.between(0, 2 * this.#setting.orderEveryMs), () => {
      if (this.#stopped) return;
      const partition = this.#chance.pick(this.#setting.names);
      const input = this.#order(partition);
      world.trace?.("operator", `asks of ${partition}: ${describeMessage(input)}`);
      operator.call(partition, input, { timeoutMs: 3000 }, (output) => {
        world.trace?.("operator", `gets ${output.message ?? output.type} for ${describeMessage(input)}`);
        world.safety.verified(output.verification);
        if (output.type === "described") world.count(`order_${input.order?.kind}`);
      });
      this.#command(operator);
    });
  }

  #order(partition) {
    const chance = this.#chance;
    const { orders, isRedundant } = this.#setting;
    const zones = Object.fromEntries(this.#world.config.zones.map(({ name, nodes }) => [name, nodes.length]));
    const kind = chance.weighted(orders) ?? "collect";
    const { name: node, zone } = chance.pick(this.#world.machines);
    if (kind === "elect") return { type: "elect", node };
    if (kind === "verify") return { type: "verify" };
    if (kind !== "update") return { type: "order", order: { kind, ...(kind === "handoff" ? { node } : { zone }) } };
    const choices = drawPolicy(chance, zones, isRedundant);
    const { residency } = this.#world.safety;
    if (!choices.zones) residency.delete(partition);
    for (const allowed of choices.zones ?? []) residency.get(partition)?.add(allowed);
    return { type: "order", order: { kind, choices } };
  }
}
