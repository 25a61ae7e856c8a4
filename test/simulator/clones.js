/** Starts clones and old copies of nodes' disks during a run, and checks that they are refused where peers can detect them (rule 12). */
import { decode as unpack } from "@msgpack/msgpack";
import { stripChecksum } from "#dist/storage/checksum.js";
import { layout } from "#dist/storage/layout.js";
import { Violation } from "./violation.js";

const rowOf = (disk, key) => disk.get(key) && unpack(stripChecksum(key, disk.get(key)));

/** Whether a peer that the copy will ask has stored a later start, or a later commit, of the node than the copy has. */
function isKnownToBeOld(world, copy, id) {
  const [boot, commits] = rowOf(copy.disk, layout.lastCommit);
  const { nodes = [] } = rowOf(copy.disk, layout.membership).zones.find(({ name }) => name === copy.zone) ?? {};
  return world.machines
    .filter((peer) => peer.id !== id && nodes.includes(peer.id))
    .flatMap((peer) => rowOf(peer.disk, layout.peerStarts) ?? [])
    .some(([node, itsBoot, , synced]) => node === id && (itsBoot > boot || (itsBoot === boot && synced > commits)));
}

/**
 * One copy runs at a time. Not every copy can be detected, so one that is about to serve undetected is killed. Of
 * two machines that start from one stopped disk, the first to serve becomes the node.
 */
export class Clones {
  #world;
  #random;
  #copy;
  #stopped = false;

  constructor(world) {
    this.#world = world;
    this.#random = world.random;
    this.#later(800, () => this.#begin());
  }

  stop() {
    this.#stopped = true;
    this.#copy?.kill();
  }

  #later(withinMs, action) {
    this.#world.scheduler.after(this.#random.between(0, withinMs), () => this.#stopped || action());
  }

  #begin() {
    const machine = this.#random.pick(this.#world.machines);
    const { disk, id } = machine;
    if (!machine.isRunning || machine.process.isStopping || !machine.adapter.isMember || !disk.get(layout.starts))
      return this.#later(300, () => this.#begin());
    const kind = this.#random.pick(["together", "beside", "instead"]);
    const copy = machine.clone();
    machine.hasCopies = true;
    const run = () => {
      if (machine.disk !== disk) return this.#begin();
      this.#world.trace?.("nemesis", `a copy of ${machine.name} starts ${kind}`);
      if (kind !== "beside") machine.kill();
      this.#watch(machine, copy, kind === "together", isKnownToBeOld(this.#world, copy, id));
      copy.start();
      if (kind !== "beside") this.#world.scheduler.after(this.#restartMs(kind), () => machine.start());
      return this.#later(2000, () => {
        copy.kill();
        this.#later(500, () => this.#begin());
      });
    };
    return kind === "together" ? run() : this.#later(2500, run);
  }

  #restartMs(kind) {
    return this.#random.between(0, kind === "together" ? this.#random.pick([1, 10, 100]) : 600);
  }

  #watch(machine, copy, isEqual, isOld) {
    const world = this.#world;
    let mayTakeOver = isEqual;
    const { disk } = machine;
    this.#copy = copy;
    machine.onStart = (event) => (mayTakeOver &&= event === "start_refused");
    copy.onStart = (event) => {
      if (event === "start_refused") return world.count("copy_refused");
      if (isOld && event === "start_cleared") throw new Violation(`an old copy of ${copy.name} is cleared to serve`);
      if (!mayTakeOver || machine.disk !== disk) {
        copy.kill();
        return world.count("copy_unseen");
      }
      mayTakeOver = false;
      machine.swapWith(copy);
      return world.count("clone_took_over");
    };
  }
}
