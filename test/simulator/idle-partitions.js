import { RandomSource } from "./random-source.js";
import { drawPolicy } from "./setting.js";

const names = ["i1", "i2", "i3"];
const txn = (operation) => ({ type: "txn", checks: [], ops: [operation] });

/** One in three of the seeds that change the members has partitions which are idle by then, and so move in batches (rule 29). */
export function withIdlePartitions(setting, seed) {
  const { members, zones, isRedundant, startsOld, isCreatedInChaos } = setting;
  if (seed % 3 !== 0 || (members.changes === 0 && !members.loss) || startsOld || isCreatedInChaos) return setting;
  const random = new RandomSource(seed + 0x1d1e);
  const rules = names.map((match) => ({ match, ...drawPolicy(random, zones, isRedundant), mirrors: [] }));
  return { ...setting, idleNames: names, partitions: [...setting.partitions, ...rules] };
}

/** Users of those partitions. They call seldom, and mostly in the middle of a move. */
export class IdleUsers {
  #world;
  #history;
  #stopped = false;
  #values = 0;

  /** Fills the partitions, and lets them go idle. */
  constructor(world, setting, history) {
    this.#world = world;
    this.#history = history;
    for (const name of names) history.wait(world.clients[0], name, this.#put());
    world.run(2 * setting.tuning.idleMs);
    const share = world.random.pick([0, 0.03, 0.15]);
    world.onMoveStep = () => {
      if (world.random.happens(share)) this.#disturb();
    };
  }

  stop() {
    this.#stopped = true;
  }

  #put() {
    return txn({ op: "put", key: "k1", value: `i${++this.#values}` });
  }

  #disturb() {
    const { random, clients, machines } = this.#world;
    const [client, name] = [random.pick(clients), random.pick(names)];
    const kind = random.weighted({ put: 3, get: 3, elect: 2, destroy: 0.3 });
    client.process.after(0, () => {
      if (this.#stopped || !client.isReady) return;
      const options = { timeoutMs: 2000 };
      const inputs = { put: this.#put(), get: txn({ op: "get", key: "k1" }), destroy: { type: "destroy" } };
      if (kind === "elect")
        client.call(name, { type: "elect", node: random.pick(machines).name }, options, () => undefined);
      else this.#history.call(client, name, inputs[kind], options, () => undefined);
    });
  }
}
