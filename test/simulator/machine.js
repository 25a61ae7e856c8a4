import { z } from "zod";
import { machineInFile } from "#dist/model/cluster-config.js";
import { nodeIdOf } from "#dist/model/node-id.js";
import { layout } from "#dist/storage/layout.js";
import { createNode } from "./adapters/builds.js";
import { SimulatedDisk } from "./disk.js";
import { Process } from "./scheduler.js";
import { Violation } from "./violation.js";

const identitySchema = z.object({ incarnation: z.string() });

/** A host with a disk, on which the shipped node is started, paused and killed. */
export class Machine {
  isOff = false;
  /** Whether this machine is a copy of another, and whether a copy has been made of this one. */
  isCopy = false;
  hasCopies = false;
  /** Called with the event that ends the peers' check of a start, such as `start_refused`. */
  onStart = () => undefined;
  /** Whether it runs a release that knows only version 1, and whether its next start will. */
  isOld = false;
  startsOld = false;
  #world;

  constructor(world, name, zone, clock, disk) {
    this.#world = world;
    this.name = name;
    this.zone = zone;
    this.clock = clock;
    if (disk) this.disk = disk;
    else this.wipe();
  }

  get isRunning() {
    return !this.process.dead && !this.process.paused;
  }

  /** The host that it shares with other nodes, if any. */
  get host() {
    return machineInFile(this.#world.config, this.name);
  }

  /** The node itself. Only scenarios use it: the simulator goes through `adapter`, which every build has. */
  get node() {
    return this.adapter.node;
  }

  /** The node's table of partitions, likewise only for scenarios. */
  get partitions() {
    return this.adapter.partitions;
  }

  start() {
    if (this.isOff || (this.process && !this.process.dead)) return;
    const world = this.#world;
    const { name, zone } = this;
    const process = (this.process = new Process(world.scheduler, this.clock));
    process.machine = this;
    const log = (fields, message) => {
      world.onLog?.(fields, this);
      world.trace?.(name, `${message} ${Object.values(fields).join(" ")}`);
    };
    const error = (fields, message) => {
      log({ ...fields, stack: "" }, message);
      // A node survives a broken invariant, but the run must not. A scenario that breaks one sets `allowsStops`.
      if (message.startsWith("a partition is stopped") && !process.dead && !world.allowsStops)
        throw new Violation(`${name} stops ${fields.partition}: ${fields.cause}`);
    };
    const count = (event) => {
      if (!process.dead && event.startsWith("start_")) process.machine.#noteStart(event);
      if (!process.dead) world.count(event, process.machine.isCopy ? undefined : process.machine);
    };
    this.disk.attach(process);
    this.isOld = this.startsOld;
    if (this.isOld && this.disk.format > 1) throw new Violation(`${name} cannot go back to the older release`);
    this.adapter = createNode(this.isOld, {
      name,
      config: world.config,
      tuning: world.tuning,
      clock: process,
      random: world.random.next,
      disk: this.disk,
      logger: { debug: log, info: log, warn: log, error },
      count,
      answered: (request, answer) => request === "ping" || world.trace?.(name, `answers ${request} with ${answer}`),
    });
    const { incarnation } = this.adapter.readRecord(layout.identity, identitySchema);
    this.id = nodeIdOf(name, incarnation);
    const bus = world.network.busFor({
      name,
      zone,
      process,
      get machine() {
        return process.machine;
      },
    });
    this.adapter.start(bus);
  }

  /** Acts as a power cut: what is not synced is lost. It takes effect at once, even in the middle of a step. */
  kill() {
    if (this.process) this.process.dead = true;
  }

  /** Stops the node cleanly, as SIGTERM does. */
  stop() {
    const { process, adapter } = this;
    process.isStopping = true;
    process.soon(() => adapter.stop(() => (process.dead = true)));
  }

  pause() {
    this.process.paused = true;
  }

  resume() {
    const { random } = this.#world;
    this.process.resume((events) => (random.happens(0.5) ? events : random.shuffled(events)));
  }

  /** A second machine under this name, with a copy of what the disk has synced. It is not among the world's machines. */
  clone() {
    const { scheduler, random, syncMs } = this.#world;
    const disk = new SimulatedDisk(scheduler, random, syncMs);
    disk.apply(this.disk.values);
    disk.format = this.disk.format;
    return Object.assign(new Machine(this.#world, this.name, this.zone, this.clock, disk), { isCopy: true });
  }

  /** Exchanges the disk, the process and the node with those of `clone`. */
  swapWith(clone) {
    for (const part of ["disk", "process", "adapter"]) [this[part], clone[part]] = [clone[part], this[part]];
    for (const machine of [this, clone]) machine.process.machine = machine;
  }

  /** A node that is neither a clone nor an old copy is never refused. It may give way to its clone, and then starts again. */
  #noteStart(event) {
    const { process, adapter } = this;
    this.onStart(event);
    if (event !== "start_refused" || this.isCopy || this.#world.allowsRefusals) return;
    if (!this.hasCopies || !adapter.problem.startsWith("another process runs"))
      throw new Violation(`${this.name} is healthy, and stops: ${adapter.problem}`);
    this.#world.scheduler.after(50, () => {
      if (this.process !== process || process.dead) return;
      this.kill();
      this.start();
    });
  }

  /** Switches the machine off for good, and destroys its disk. */
  powerOff() {
    this.wipe();
    this.isOff = true;
    this.#world.dismiss(this);
  }

  wipe() {
    if (this.process) this.kill();
    for (const facts of this.#world.safety.factsById.values()) facts.unloadedAtSlot.delete(this.name);
    this.disk = new SimulatedDisk(this.#world.scheduler, this.#world.random, this.#world.syncMs);
    if (this.#world.keepsRemovedRows) this.disk.removedRows = [];
  }
}
