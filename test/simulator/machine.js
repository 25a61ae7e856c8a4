import { z } from "zod";
import { nodeIdOf } from "#dist/protocol/ballot.js";
import { layout } from "#dist/storage/layout.js";
import { Node } from "#dist/server/node.js";
import { SimulatedDisk } from "./disk.js";
import { released } from "./released.js";
import { Process } from "./scheduler.js";
import { Violation } from "./violation.js";

const identitySchema = z.object({ incarnation: z.string() });

/** A host with a disk, on which the shipped node is started, paused and killed. */
export class Machine {
  isOff = false;
  /** Whether it runs a release that knows only version 1, and whether its next start will. */
  isOld = false;
  startsOld = false;
  #world;

  constructor(world, name, zone, clock) {
    this.#world = world;
    this.name = name;
    this.zone = zone;
    this.clock = clock;
    this.wipe();
  }

  get isRunning() {
    return !this.process.dead && !this.process.paused;
  }

  get partitions() {
    return this.node.member?.partitions;
  }

  start() {
    if (this.isOff || (this.process && !this.process.dead)) return;
    const world = this.#world;
    const { name, zone } = this;
    const process = (this.process = new Process(world.scheduler, this.clock));
    process.machine = this;
    const log = (fields, message) => world.trace?.(name, `${message} ${Object.values(fields).join(" ")}`);
    const error = (fields, message) => {
      log({ ...fields, stack: "" }, message);
      // A node survives a broken invariant, but the run must not. A scenario that breaks one sets `allowsStops`.
      if (message.startsWith("a partition is stopped") && !process.dead && !world.allowsStops)
        throw new Violation(`${name} stops ${fields.partition}: ${fields.cause}`);
    };
    const count = (event) => process.dead || world.count(event, this);
    this.disk.attach(process);
    this.isOld = this.startsOld;
    if (this.isOld && this.disk.format > 1) throw new Violation(`${name} cannot go back to the older release`);
    const program = (this.isOld && released) || { Node };
    this.node = new program.Node({
      name,
      config: world.config,
      tuning: { ...program.defaultTuning, ...world.tuning },
      clock: process,
      random: world.chance.random,
      disk: this.disk,
      logger: { debug: log, info: log, warn: log, error },
      observer: {
        count,
        answered: (request, answer) => request === "ping" || world.trace?.(name, `answers ${request} with ${answer}`),
        timed: () => undefined,
        sent: () => undefined,
        dropped: (reason) => count(`dropped_${reason}`),
        synced: () => undefined,
        commitFailed: () => count("commit_failed"),
        recordRepaired: () => count("record_repaired"),
      },
    });
    const { incarnation } = this.node.store.readRecord(layout.identity, identitySchema);
    this.id = nodeIdOf(name, incarnation);
    const bus = world.network.busFor({ name, zone, process, machine: this });
    this.node.start(bus, bus);
  }

  /** As a power cut: what is not synced is lost. It takes effect at once, even in the middle of a step. */
  kill() {
    this.process.dead = true;
  }

  /** As SIGTERM. */
  stop() {
    const { process, node } = this;
    process.isStopping = true;
    process.soon(() => node.stop(() => (process.dead = true)));
  }

  pause() {
    this.process.paused = true;
  }

  resume() {
    const { chance } = this.#world;
    this.process.resume((events) => (chance.happens(0.5) ? events : chance.shuffled(events)));
  }

  /** For good, and with its disk. */
  powerOff() {
    this.wipe();
    this.isOff = true;
    this.#world.dismiss(this);
  }

  wipe() {
    if (this.process) this.kill();
    for (const story of this.#world.safety.stories.values()) story.asleepAt.delete(this.name);
    this.disk = new SimulatedDisk(this.#world.scheduler, this.#world.chance, this.#world.syncMs);
  }
}
