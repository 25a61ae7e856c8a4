import { nameOf } from "#dist/protocol/ballot.js";

/** The moments at the candidate at which the old leader's delayed messages may arrive. */
const moments = { election_started: 1, election_won: 2, first_accept: 5, slot_chosen: 1 };

/**
 * Has a node elected while the old leader lives and still takes it for something else: a mirror, a joining node, a replica
 * or an outsider. Each part of a takeover is drawn by itself: which links are delayed, how many writes are in flight, and
 * when the delayed messages arrive. Other faults go on meanwhile.
 */
export class Takeovers {
  #world;
  #setting;
  #history;
  #chance;
  #client;
  /** Each holds back the messages that it `matches`, in order, until it is ended. */
  #delays = new Set();
  /** What is to happen at a candidate's next moment of some kind. */
  #trigger;
  #serial = 0;
  #stopped = false;

  constructor(world, setting, history) {
    this.#world = world;
    this.#setting = setting;
    this.#history = history;
    this.#chance = world.chance;
    [this.#client] = world.clients;
    const { onMessage, onEvent } = world;
    world.onMessage = (sent) => {
      if (sent.id !== 0 && sent.message.type === "accept") this.#reach("first_accept", sent.from);
      const delay = sent.id !== 0 && sent.from !== sent.to && [...this.#delays].find(({ matches }) => matches(sent));
      return delay ? (send) => delay.held.push(send) : onMessage(sent);
    };
    world.onEvent = (event, machine) => {
      this.#reach(event, machine?.name);
      onEvent(event, machine);
    };
    this.#after(600, () => this.#begin());
  }

  stop() {
    this.#stopped = true;
    for (const { end } of this.#delays) end();
  }

  #begin() {
    const chance = this.#chance;
    const name = chance.pick(this.#setting.names);
    const host = this.#world.machines
      .flatMap(({ isRunning, partitions }) => (isRunning ? [...(partitions?.awake.values() ?? [])] : []))
      .find(({ context, instance }) => context.birth.name === name && instance.tenure);
    const found = host && this.#pickCandidate(host);
    if (!found) return this.#after(200, () => this.#begin());
    const { role, candidate } = found;
    const old = host.context.local.name;
    this.#world.count(`takeover_by_${role}`);
    const endToCandidate = this.#delay(`${old} to ${candidate}`, ({ from, to }) => from === old && to === candidate);
    for (let writes = chance.integer(0, 5); writes > 0; writes--) this.#after(3, () => this.#write(name));

    const silence = () => this.#delay(`all from ${old}`, ({ from }) => from === old);
    const elect = () => {
      const endToRest = chance.happens(0.85) ? silence() : undefined;
      this.#client.call(name, { type: "elect", node: candidate }, {}, () => undefined);
      this.#at(candidate, chance.weighted(moments), 2000, () => {
        if (chance.happens(0.8)) this.#slowQuorumOf(candidate);
        endToCandidate();
        this.#after(600, () => {
          endToRest?.();
          this.#after(600, () => this.#begin());
        });
      });
    };
    return this.#at(old, "slot_chosen", 300, () => this.#after(4 * this.#world.syncMs, elect));
  }

  #pickCandidate({ context, instance }) {
    const { copies } = instance.tenure.leader;
    const { mirrors } = context.view.rules.policy;
    const roleOf = ({ id, zone }) => {
      if (!copies.has(id)) return "outsider";
      if (copies.get(id).accepts) return "replica";
      return mirrors.includes(zone) ? "mirror" : "joiner";
    };
    const others = this.#world.machines.filter(({ name, isRunning }) => isRunning && name !== nameOf(context.self));
    const weights = { mirror: 6, joiner: 12, replica: 1, outsider: 1 };
    const candidate = this.#chance.weighted(
      Object.fromEntries(others.map((each) => [each.name, weights[roleOf(each)]])),
    );
    return candidate && { candidate, role: roleOf(this.#world.machine(candidate)) };
  }

  #write(name) {
    const input = { type: "txn", checks: [], ops: [{ op: "put", key: "k2", value: `t${++this.#serial}` }] };
    this.#history.call(this.#client, name, input, { timeoutMs: 3000 });
  }

  /** The new leader's first slots stay open for a while. */
  #slowQuorumOf(leader) {
    const matches = ({ to, message }) => to === leader && message.type === "accepted";
    this.#after(1400, this.#delay(`acknowledgements to ${leader}`, matches));
  }

  /** Returns a function that sends what was held back. */
  #delay(what, matches) {
    const world = this.#world;
    const end = () => {
      if (!this.#delays.delete(delay)) return;
      world.trace?.("nemesis", `end of delay ${what}`);
      for (const send of delay.held) send();
    };
    const delay = { matches, end, held: [] };
    world.trace?.("nemesis", `delay ${what}`);
    this.#delays.add(delay);
    return end;
  }

  /** Runs `action` just after `node` has reached `moment`, or after `limitMs` if it does not. */
  #at(node, moment, limitMs, action) {
    const trigger = (this.#trigger = { node, moment, action });
    this.#world.scheduler.after(limitMs, () => this.#trigger === trigger && this.#reach(moment, node));
  }

  #reach(moment, node) {
    const trigger = this.#trigger;
    if (trigger?.moment !== moment || trigger.node !== node) return;
    this.#trigger = undefined;
    this.#after(0, trigger.action);
  }

  #after(mostMs, action) {
    this.#world.scheduler.after(this.#chance.between(0, mostMs), () => this.#stopped || action());
  }
}
