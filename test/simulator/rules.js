import { removeRule, setRule } from "#dist/admin/policy-rules.js";
import { DPaxosError } from "#dist/base/errors.js";
import { drawPolicy } from "./setting.js";

const pattern = "e/*";
const partitionsMax = 4;

/**
 * An operator who keeps changing the zones of one rule during the chaos, and users who create partitions under it. Each
 * partition may be stored only in the zones of a rule that can have been in force while it was being created.
 */
export class RuleChanges {
  #world;
  #setting;
  #history;
  #random;
  #operator;
  /** The zones of every rule that may be in force, or null if one of them allows all. */
  #possible = null;
  /** The partitions whose first write has not been acknowledged, and which may thus yet be created. */
  #pending = new Set();
  #created = 0;
  #interrupt = () => undefined;
  #stopped = false;

  constructor(world, setting, history) {
    this.#world = world;
    this.#setting = setting;
    this.#history = history;
    this.#random = world.random;
    [this.#operator] = world.clients;
    this.#later(() => this.#command());
  }

  stop() {
    this.#stopped = true;
    this.#interrupt();
  }

  #later(action) {
    const delayMs = this.#random.between(0, this.#setting.chaosMs / 6);
    this.#operator.process.after(delayMs, () => this.#stopped || action());
  }

  #drawRule() {
    const { zones, isRedundant } = this.#setting;
    for (let tries = 0; ; tries++) {
      const choices = drawPolicy(this.#random, zones, isRedundant);
      if (choices.zones || tries === 20) return { match: pattern, ...choices };
    }
  }

  #command() {
    const world = this.#world;
    const { wire } = this.#operator;
    const rule = this.#random.happens(0.15) ? undefined : this.#drawRule();
    const zones = rule?.zones ?? null;
    this.#allow(zones);
    world.trace?.("operator", rule ? `sets the rule ${JSON.stringify(rule)}` : "removes the rule");
    const task = rule ? setRule(wire, rule, 1500) : removeRule(wire, pattern, 1500);
    this.#interrupt = this.#operator.launch(task, (result) => {
      world.trace?.("operator", `gets ${result.message ?? "the rule changed"}`);
      if (!(result instanceof DPaxosError)) {
        // A command whose outcome was unknown is conditional on an older membership, so it can no longer take effect.
        this.#possible = zones && new Set(zones);
        world.count(rule ? "rule_set" : "rule_removed");
        this.#create();
      }
      this.#later(() => this.#command());
    });
  }

  /** A rule with these zones may come into force from now on. */
  #allow(zones) {
    const { residency } = this.#world.safety;
    this.#possible = zones && this.#possible && new Set([...this.#possible, ...zones]);
    for (const name of this.#pending) {
      if (!zones) residency.delete(name);
      for (const zone of zones ?? []) residency.get(name)?.add(zone);
    }
  }

  /** Creates a partition right after the command, when some nodes have yet to hear of the new rule. */
  #create() {
    const world = this.#world;
    if (this.#stopped || this.#created === partitionsMax) return;
    const name = `e/${++this.#created}`;
    const client = this.#random.pick(world.clients.filter(({ isReady }) => isReady));
    if (this.#possible) world.safety.residency.set(name, new Set(this.#possible));
    this.#pending.add(name);
    const write = { type: "txn", checks: [], ops: [{ op: "put", key: "k1", value: name }] };
    client.process.after(0, () =>
      this.#history.call(client, name, write, { timeoutMs: 2000 }, ({ ok }) => {
        if (!ok) return;
        this.#pending.delete(name);
        world.count("created_under_rule");
      }),
    );
  }
}
