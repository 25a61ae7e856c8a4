import { setUpgradeHold } from "#dist/admin/upgrade.js";
import { DPaxosError } from "#dist/base/errors.js";
import { attempt, sleep } from "#dist/base/task.js";
import { Stall } from "./violation.js";

const riseMsMax = 30_000;

/**
 * An operator who upgrades a cluster of version 1 during the chaos: it restarts the nodes on the new release, holds and
 * releases the version, and under a hold takes a node back to the older release.
 */
export class Upgrade {
  #world;
  #random;
  #operator;
  #stepMs;
  /** Whether the operator's last command on the hold is known to have left the version free to rise. */
  #isFree = true;

  constructor(world, { chaosMs, upgrade }) {
    this.#world = world;
    this.#random = world.random;
    [this.#operator] = world.clients;
    this.#stepMs = chaosMs / 4;
    this.stop = this.#operator.launch(this.#run(upgrade));
  }

  /** Runs after the check of liveness. With every member healthy and upgraded, and no hold, the version must rise. */
  check(nemesis, changes) {
    const world = this.#world;
    const isHealthy = nemesis.faulty.size === 0 && !changes.dead && !world.isChanging;
    if (!isHealthy || !this.#isFree || world.machines.some(({ isOld }) => isOld)) return;
    if (!world.scheduler.runUntil(() => world.versions.hasRisen, riseMsMax))
      throw new Stall(`the cluster's version does not rise within ${riseMsMax} ms`);
  }

  *#run({ holds }) {
    const random = this.#random;
    const world = this.#world;
    if (holds === "first") yield* this.#setHold(true);
    yield* this.#restart(world.machines, false);
    if (holds === "never") return;
    if (holds === "late") yield* this.#setHold(true);
    if (world.versions.isHeld && random.happens(0.4)) {
      const some = world.machines.filter(() => random.happens(0.5));
      world.count("upgrade_rolled_back");
      yield* this.#restart(some, true);
      yield* this.#restart(some, false);
    }
    for (let isHeld = false; random.happens(isHeld ? 0.4 : 0.85); isHeld = !isHeld) {
      yield* sleep(this.#operator.process, random.next() ** 2 * this.#stepMs);
      yield* this.#setHold(isHeld);
    }
  }

  /** Retries a hold until it is answered. A release that gets no answer is sometimes not retried, and may still take effect. */
  *#setHold(isHeld) {
    const world = this.#world;
    const { wire, process } = this.#operator;
    if (!isHeld) world.versions.isHeld = false;
    this.#isFree = false;
    for (;;) {
      const result = yield* attempt(setUpgradeHold(wire, isHeld, this.#random.pick([150, 1500])));
      world.trace?.("operator", `gets ${result.message ?? result} for a ${isHeld ? "hold" : "release"}`);
      if (!(result instanceof DPaxosError)) {
        this.#isFree = !isHeld;
        if (isHeld && result === 1) world.versions.held();
        return world.count(isHeld ? "upgrade_held" : "upgrade_released");
      }
      if (result.code === "CONFLICT" || (!isHeld && this.#random.happens(0.5))) return undefined;
      yield* sleep(process, 50);
    }
  }

  /** The restarts overlap, which a careful operator would avoid. A node that is down changes its release when it starts. */
  *#restart(machines, isOld) {
    const world = this.#world;
    for (const machine of this.#random.shuffled(machines)) {
      yield* sleep(this.#operator.process, this.#random.between(0, this.#stepMs / machines.length));
      if (machine.isOff || machine.startsOld === isOld) continue;
      world.trace?.("operator", `restarts ${machine.name} on the ${isOld ? "older" : "new"} release`);
      machine.startsOld = isOld;
      const { process } = machine;
      if (process.dead) continue;
      if (machine.isRunning && !process.isStopping && machine.adapter.isMember && this.#random.happens(0.5))
        machine.stop();
      else machine.kill();
      world.scheduler.after(this.#random.between(0, 300), () => {
        process.dead = true;
        machine.start();
      });
    }
  }
}
