import { zoneProblem } from "#dist/model/policy.js";

/** The events and messages of the candidate at which the old leader's delayed messages may arrive. */
const moments = { election_started: 1, election_won: 1, accept: 6, slot_chosen: 1 };

/**
 * Forces the election of a node while the old leader is alive and still regards that node as a mirror, a joining node, a replica
 * or an outsider. Each part of a takeover is drawn by itself: which links are delayed, how many writes are in flight, and
 * when the delayed messages arrive. Other faults go on meanwhile.
 */
export class Takeovers {
  #world;
  #setting;
  #history;
  #random;
  #client;
  /** Each holds back the messages that it `matches`, in order, until it is ended. */
  #delays = new Set();
  /** The action that waits for some node to count a certain event, or to send a certain type of message. */
  #trigger;
  #serial = 0;
  #stopped = false;

  constructor(world, setting, history) {
    this.#world = world;
    this.#setting = setting;
    this.#history = history;
    this.#random = world.random;
    [this.#client] = world.clients;
    const { onMessage, onEvent } = world;
    world.onMessage = (sent) => {
      if (sent.id !== 0 && sent.message.values?.length !== 0) this.#reach(sent.message.type, sent.from);
      if (sent.id !== 0 && sent.message.first > sent.message.chosen + 1 && sent.message.values.length > 0)
        this.#reach("pipelined", sent.from);
      const delay = sent.id !== 0 && sent.from !== sent.to && [...this.#delays].find(({ matches }) => matches(sent));
      return delay ? (send) => delay.held.push({ type: sent.message.type, send }) : onMessage(sent);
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

  /** Sometimes a move comes first, so that there are nodes that are joining. */
  #begin() {
    const random = this.#random;
    const name = random.pick(this.#setting.names);
    const old = this.#leaderOf(name)?.machine.name;
    if (!old || random.happens(0.75)) return this.#takeOver(name);
    const order = { kind: "move", zone: random.pick(Object.keys(this.#setting.zones)) };
    this.#client.call(name, { type: "order", order }, { timeoutMs: 1000 }, () => undefined);
    return this.#at(old, random.pick(["rows", "slots"]), 600, () => this.#takeOver(name));
  }

  #takeOver(name) {
    const random = this.#random;
    const leader = this.#leaderOf(name);
    const found = leader && this.#pickCandidate(leader);
    if (!found) return this.#after(200, () => this.#begin());
    const { role, candidate } = found;
    const old = leader.machine.name;
    this.#world.count(`takeover_by_${role}`);
    const isToCandidate = ({ from, to }) => from === old && to === candidate;
    const endToCandidate = this.#delay(`${old} to ${candidate}`, isToCandidate, random.pick([1, 1, 1, Infinity]));
    const spreadMs = random.pick([0, 0, 3]);
    for (let writes = random.integer(2, 8); writes > 0; writes--) this.#after(spreadMs, () => this.#write(name));

    return this.#at(old, random.weighted({ pipelined: 6, accept: 1, slot_chosen: 1 }), 300, () => {
      const isToRest = ({ from, to }) => from === old && to !== candidate;
      const endToRest = random.happens(0.85) ? this.#delay(`${old} to the rest`, isToRest) : undefined;
      this.#after(400, () => this.#client.call(name, { type: "elect", node: candidate }, {}, () => undefined));
      this.#at(candidate, random.weighted(moments), 2500, () => {
        if (random.happens(0.8)) this.#slowQuorumOf(candidate);
        endToCandidate();
        this.#after(600, () => {
          endToRest?.();
          const read = { type: "txn", checks: [], ops: [{ op: "get", key: "k2" }] };
          this.#history.call(this.#client, name, read, { timeoutMs: 1500 }, () =>
            this.#after(300, () => this.#begin()),
          );
        });
      });
    });
  }

  /** A running machine that leads the partition, and its replica. */
  #leaderOf(name) {
    return this.#world.machines
      .filter(({ isRunning }) => isRunning)
      .flatMap((machine) => machine.adapter.replicas.map((replica) => ({ machine, replica })))
      .find(({ replica }) => replica.copy.info.birth.name === name && replica.term);
  }

  #pickCandidate({ machine, replica: { recipients, copy } }) {
    const { policy } = copy.info.view.rules;
    const roleOf = ({ id, zone }) => {
      if (!recipients.has(id)) return "outsider";
      if (recipients.get(id).isAcceptor) return "replica";
      return policy.mirrors.includes(zone) ? "mirror" : "joiner";
    };
    const others = this.#world.machines.filter(
      ({ name, zone, isRunning }) =>
        isRunning && name !== machine.name && !zoneProblem(policy, machine.adapter.zoneSizes, zone),
    );
    const weights = { mirror: 15, joiner: 15, replica: 1, outsider: 1 };
    const candidate = this.#random.weighted(
      Object.fromEntries(others.map((each) => [each.name, weights[roleOf(each)]])),
    );
    return candidate && { candidate, role: roleOf(this.#world.machine(candidate)) };
  }

  #write(name) {
    const input = { type: "txn", checks: [], ops: [{ op: "put", key: "k2", value: `t${++this.#serial}` }] };
    this.#history.call(this.#client, name, input, { timeoutMs: 3000 });
  }

  /** Delays the acknowledgements to the new leader, so that its first slots stay open for a while. */
  #slowQuorumOf(leader) {
    const matches = ({ to, message }) => to === leader && message.type === "accepted";
    const end = this.#delay(`acknowledgements to ${leader}`, matches);
    this.#world.scheduler.after(this.#random.between(300, 1200), end);
  }

  /** Holds back the messages that match. Returns a function that sends the last `keptMax` of each type, and loses the rest. */
  #delay(what, matches, keptMax = Infinity) {
    const world = this.#world;
    const end = () => {
      if (!this.#delays.delete(delay)) return;
      world.trace?.("nemesis", `end of delay ${what}`);
      for (const [index, { type, send }] of delay.held.entries())
        if (delay.held.slice(index).filter((later) => later.type === type).length <= keptMax) send();
    };
    const delay = { matches, end, held: [] };
    world.trace?.("nemesis", `delay ${what}`);
    this.#delays.add(delay);
    return end;
  }

  /**
   * Runs `action` just after `node` has reached `moment`, or after `limitMs` if it does not. A moment is an event, a type of
   * message, or `pipelined` for a proposal behind an open slot.
   */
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

  #after(withinMs, action) {
    this.#world.scheduler.after(this.#random.between(0, withinMs), () => this.#stopped || action());
  }
}
