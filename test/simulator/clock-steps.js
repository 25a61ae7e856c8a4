/** Steps the nodes' wall clocks during the chaos: one or all of them, forward or back, for a moment or for good. */
export class ClockSteps {
  #world;
  #stopped = false;
  /** By machine: the process that ran when its clock first stepped. */
  #processes = new Map();

  constructor(world) {
    this.#world = world;
    this.#later();
  }

  /** Whether every step was seen by a running node. One that starts on a wrong clock may have no peer to correct it. */
  get areAllSeen() {
    return [...this.#processes].every(([machine, process]) => machine.process === process);
  }

  stop() {
    this.#stopped = true;
  }

  #later() {
    const { random, scheduler, machines } = this.#world;
    scheduler.after(random.between(0, 2000), () => {
      if (this.#stopped) return;
      const byMs = random.pick([-1, 1]) * random.pick([3000, 15_000, 90_000, 8 * 3_600_000]);
      const lastsMs = random.pick([100, 1000, 3000, Infinity]);
      for (const machine of random.happens(0.3) ? machines : [random.pick(machines)]) {
        const delayMs = random.between(0, 300);
        scheduler.after(delayMs, () => this.#step(machine, byMs));
        if (lastsMs < Infinity) scheduler.after(delayMs + lastsMs, () => this.#step(machine, -byMs));
      }
      this.#later();
    });
  }

  #step(machine, byMs) {
    // A node does not compensate for a step while its cluster is at version 1, or before it is a member.
    if (!(machine.adapter.clusterVersion >= 2)) this.#processes.set(machine, undefined);
    if (!this.#processes.has(machine)) this.#processes.set(machine, machine.process);
    machine.clock.offsetMs = machine.process.offsetMs += byMs;
    this.#world.trace?.("nemesis", `steps the clock of ${machine.name} by ${byMs} ms`);
    this.#world.count("clock_stepped");
  }
}
