import { changeMembers } from "#dist/admin/members.js";
import { DPaxosError } from "#dist/base/errors.js";
import { nameOf } from "#dist/model/node-id.js";

/** An operator who changes the members during the chaos, and switches a node off the moment that this is reported to be safe. */
export class MembershipChanges {
  /** The commands that have not been recorded or refused yet. */
  open = 0;
  /** The machine that has died for good, if any. */
  dead = undefined;
  #world;
  #setting;
  #random;
  #operator;
  #removals = 0;

  constructor(world, setting) {
    this.#world = world;
    this.#setting = setting;
    this.#random = world.random;
    [this.#operator] = world.clients;
    world.onRemoved = (id) => this.#switchOff(id);
    const { changes, loss } = setting.members;
    const later = (action) => world.scheduler.after(this.#random.between(0, 0.8 * setting.chaosMs), action);
    for (let index = 0; index < changes; index++) later(() => this.#change());
    if (loss) later(() => this.#lose(loss));
  }

  /** Makes a change, and calls some off soon afterwards. */
  #change() {
    this.#command(this.#draw());
    if (!this.#random.happens(0.25)) return;
    this.open++;
    this.#world.scheduler.after(this.#random.between(0, 1500), () => {
      this.open--;
      this.#command({ kind: "cancel" });
    });
  }

  #switchOff(id) {
    const world = this.#world;
    const machine = world.machine(nameOf(id));
    if (machine.id !== id) return;
    world.dismiss(machine);
    // The other removed nodes are left running, since those must do no harm either.
    if (this.#random.happens(0.7)) world.scheduler.after(0, () => machine.powerOff());
  }

  #lose(loss) {
    const world = this.#world;
    const machine = this.#random.pick(
      world.machines.filter((each) => world.membership.zones.some(({ nodes }) => nodes.includes(each.id))),
    );
    const node = machine.name;
    world.trace?.("nemesis", `${node} loses its ${loss}`);
    if (loss === "disk") {
      machine.wipe();
      machine.start();
      this.#command({ kind: "replace", node, successor: node });
      return;
    }
    machine.powerOff();
    this.dead = machine;
    if (this.#random.happens(0.5))
      this.#command({ kind: "replace", node, successor: world.addMachine(machine.zone).name });
  }

  #draw() {
    const world = this.#world;
    const random = this.#random;
    const { name: node, zone } = random.pick(world.machines);
    const kind = random.weighted(this.#setting.members.kinds);
    if (kind === "add") return { kind, node: world.addMachine(zone).name, zone };
    // A zone survives the loss of a node only if it keeps three, so a seed with a loss removes few nodes.
    const isTooFew =
      kind === "remove" && this.#setting.members.loss && !(this.#setting.zones[zone] > 3 && this.#removals++ === 0);
    if (kind === "replace" || isTooFew) return { kind: "replace", node, successor: world.addMachine(zone).name };
    if (kind !== "addZone") return kind === "remove" ? { kind, node } : { kind, zone };
    const name = "uvwxyz"[world.config.zones.length % 6];
    for (let count = this.#setting.isRedundant ? 3 : random.pick([1, 3]); count > 0; count--) world.addMachine(name);
    return { kind, zone: name };
  }

  /** A command that gets no answer, or is killed, is run again. */
  #command(change, tries = 0) {
    const world = this.#world;
    const operator = this.#operator;
    this.open++;
    world.trace?.("operator", `asks for ${JSON.stringify(change)}`);
    const kill = operator.launch(changeMembers(operator.wire, change, { timeoutMs: 1500 }), (result) => {
      world.trace?.("operator", `gets ${result.message ?? "it recorded"} for ${JSON.stringify(change)}`);
      const isOver =
        !(result instanceof DPaxosError) ||
        result.code === "INVALID_ARGUMENT" ||
        tries > (change.kind === "replace" && change.node === change.successor ? 200 : 8);
      world.count(result instanceof DPaxosError ? `change_${result.code}` : `change_${change.kind}`);
      operator.process.after(100, () => {
        this.open--;
        if (!isOver) this.#command(change, tries + 1);
      });
    });
    if (tries === 0 && this.#random.happens(0.1)) operator.process.after(this.#random.between(0, 200), kill);
  }
}
