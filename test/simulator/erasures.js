import { DPaxosError } from "#dist/base/errors.js";
import { Topology } from "#dist/cluster/topology.js";
import { eraseRemains } from "#dist/rpc/erasure.js";
import { Stall, Violation } from "./violation.js";

const partitionsMax = 3;
const returnMsMax = 60_000;

/**
 * A user who writes a marked value to a partition of its own, has that moved, and then erases it. When the erasure ends, only
 * the nodes that it reports as down may hold the mark, in a row or in what was removed since their last compaction.
 */
class Erasures {
  #world;
  #setting;
  #client;
  /** The marks whose erasure has ended. */
  #erased = [];
  #interrupt = () => undefined;
  #stopped = false;

  constructor(world, setting) {
    this.#world = world;
    this.#setting = setting;
    this.#client = world.random.pick(world.clients);
    world.keepRemovedRows();
    this.#begin(1);
  }

  /** An erasure that has begun goes on while the cluster is healed. */
  stop() {
    this.#stopped = true;
  }

  /** Once all nodes are healed, those that were down must erase too, unless all that kept their orders may have left. */
  check(nemesis, changes) {
    const world = this.#world;
    this.#interrupt();
    if (nemesis.faulty.size > 0 || changes.dead || world.membership.epoch > 0) return;
    const holders = () => this.#erased.flatMap((mark) => this.#holdersOf(mark));
    for (let waitedMs = 0; holders().length > 0; waitedMs += 500) {
      if (waitedMs > returnMsMax) throw new Stall(`${holders()} has returned, and does not erase`);
      world.run(500);
    }
  }

  #holdersOf(mark) {
    const members = new Topology(this.#world.membership.zones);
    return this.#world.machines.filter(({ id, disk }) => members.has(id) && disk.holds(mark)).map(({ name }) => name);
  }

  /** Makes the calls in order. Each must succeed, but for a move, and one that does not is made again. */
  #callAll(name, [input, ...rest], done) {
    if (this.#stopped) return;
    if (!input) return done();
    const next = (inputs) => this.#client.process.after(20, () => this.#callAll(name, inputs, done));
    if (!this.#client.isReady) return next([input, ...rest]);
    this.#client.call(name, input, { timeoutMs: 2000 }, ({ code }) =>
      next(code === undefined || input.type === "order" ? rest : [input, ...rest]),
    );
  }

  #begin(number) {
    const world = this.#world;
    const [name, mark] = [`s/${number}`, `secret-${number}`];
    const calls = [
      { type: "create", policy: { historyMs: 1000 } },
      { type: "txn", checks: [], ops: [{ op: "put", key: "k1", value: mark }] },
      { type: "order", order: { kind: "move", zone: world.random.pick(Object.keys(this.#setting.zones)) } },
      { type: "destroy" },
      { type: "describe" },
    ];
    this.#callAll(name, calls, () => {
      this.#interrupt = this.#client.launch(eraseRemains(this.#client.wire.rpc, name, 3_600_000), (down) => {
        if (down instanceof DPaxosError) return;
        const holders = this.#holdersOf(mark).filter((node) => !down.includes(node));
        if (holders.length > 0) throw new Violation(`${name} is said to be erased, and ${holders} still has its value`);
        world.count(down.length > 0 ? "erased_with_nodes_down" : "erased");
        this.#erased.push(mark);
        if (number < partitionsMax) this.#begin(number + 1);
      });
    });
  }
}

/** Erasures run in half of the seeds, unless a restore or an old copy of a disk could bring the mark back. */
export function startErasures(world, setting, seed) {
  const { startsOld, backsUp, clones, damages, members } = setting;
  const suits = seed % 2 === 0 && !startsOld && !backsUp && !clones && !damages && !members.abandons;
  return suits ? new Erasures(world, setting) : undefined;
}
