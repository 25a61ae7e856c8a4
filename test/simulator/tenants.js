/** An operator who grants and revokes during the chaos, and tenants who keep reading and watching. */
import { grantRights, revokeRights } from "#dist/admin/users.js";
import { DPaxosError } from "#dist/base/errors.js";
import { ChangeReader } from "#dist/sdk/change-reader.js";
import { RandomSource } from "./random-source.js";
import { Violation } from "./violation.js";

const revocationMsMax = 5000;
const everything = { start: "", end: "\xff" };
const read = { type: "txn", checks: [], ops: [{ op: "get", key: "k1" }] };
const answersWithData = ["txn", "changes", "subscribed", "located"];

/** Whether the node's membership has the user without any grant left. */
function hasRevoked({ node }, user) {
  return node?.member?.rights.tenantNamed(user)?.stored.grants?.length === 0;
}

/** Each user is granted one partition and then loses it for good, so a node that has heard of that must refuse it. */
class Tenants {
  #world;
  #setting;
  #operator;
  #users = 0;
  #interrupts = [];
  #stopped = false;

  constructor(world, setting) {
    this.#world = world;
    this.#setting = setting;
    [this.#operator] = world.clients;
    this.#nextUser();
  }

  stop() {
    this.#stopped = true;
    for (const interrupt of this.#interrupts) interrupt();
  }

  /** In a cluster that is whole again, a revocation reaches every node, and ends a watch, within the bound. */
  check(nemesis) {
    const world = this.#world;
    const members = world.machines.filter(({ isRunning, node }) => isRunning && node.member);
    const operator = world.clients.find(({ isReady, process }) => isReady && !process.paused);
    if (nemesis.faulty.size > 0 || world.isChanging || !operator) return;
    const [name] = this.#setting.names;
    if (operator.perform(grantRights(operator.wire, "last", { match: name, rights: ["read"] }, 20_000)).code) return;
    const tenant = this.#connect("last", operator.zone);
    world.until(() => tenant.isReady, "a tenant to connect");
    let end;
    this.#watch(tenant, name, (error) => (end = error));
    world.run(1000);
    if (end || operator.perform(revokeRights(operator.wire, "last", name, 20_000)).code) return;
    const late = () => members.filter((machine) => machine.node.member && !hasRevoked(machine, "last"));
    world.scheduler.runUntil(() => end && late().length === 0, revocationMsMax);
    if (late().length > 0) throw new Violation(`${late()[0].name} has not heard of a revocation`);
    if (end?.code !== "DENIED") throw new Violation(`a revoked user's watch goes on (${end?.message})`);
    world.count("revocation_in_time");
  }

  #later(action) {
    const delayMs = this.#world.random.between(0, this.#setting.chaosMs / 8);
    this.#operator.process.after(delayMs, () => this.#stopped || action());
  }

  /** Runs the operator's command until it has succeeded. */
  #command(start, then) {
    const done = (result) => (result instanceof DPaxosError ? this.#later(() => this.#command(start, then)) : then());
    this.#interrupts.push(this.#operator.launch(start(this.#operator.wire), done));
  }

  #nextUser() {
    const world = this.#world;
    const user = `user${++this.#users}x`;
    const name = world.random.pick(this.#setting.names);
    const tenant = this.#connect(user, world.random.pick(world.clients).zone);
    let mayBeRevoked = false;
    const ended = ({ code, message }) => {
      if (code === "DENIED" && !mayBeRevoked) throw new Violation(`${user} is refused what it was granted: ${message}`);
      if (code === "DENIED") world.count("tenant_denied");
    };
    const use = () => {
      if (!tenant.isReady) return this.#later(use);
      return tenant.call(name, read, { timeoutMs: 1000, follow: false, stale: world.random.happens(0.3) }, (output) => {
        ended(output);
        this.#later(use);
      });
    };
    const revoke = () => {
      mayBeRevoked = true;
      world.trace?.("operator", `revokes ${name} of ${user}`);
      this.#command(
        (wire) => revokeRights(wire, user, name, 1500),
        () => this.#nextUser(),
      );
    };
    const granted = () => {
      world.count("right_granted");
      if (tenant.isReady) this.#watch(tenant, name, ended);
      this.#later(() => this.#later(revoke));
    };
    use();
    this.#later(() =>
      this.#command((wire) => grantRights(wire, user, { match: name, rights: ["read"] }, 1500), granted),
    );
  }

  #watch(tenant, name, ended) {
    const reader = new ChangeReader(tenant.wire.rpc, name, everything, null);
    function* follow() {
      for (;;) yield* reader.next();
    }
    this.#interrupts.push(tenant.launch(follow(), ended));
  }

  /** A client that fails the run if a node serves a request which it had heard to be revoked when that was sent. */
  #connect(user, zone) {
    const world = this.#world;
    const tenant = world.addTenant(user, zone);
    const { wire } = tenant;
    const forbidden = new Map();
    const [send, handleAnswer] = [wire.send.bind(wire), wire.rpc.handleAnswer.bind(wire.rpc)];
    wire.send = (node, number, ...rest) => {
      const machine = world.machines.find(({ name, id }) => node === name || node === id);
      // A crash can undo a membership that was not synced yet, so the same process must answer.
      if (machine?.isRunning && hasRevoked(machine, user)) forbidden.set(number, machine.process);
      send(node, number, ...rest);
    };
    wire.rpc.handleAnswer = (node, number, answer, nowMs) => {
      if (forbidden.get(number)?.dead === false && answersWithData.includes(answer.type))
        throw new Violation(`${node} answers "${answer.type}" to ${user} after its right was revoked`);
      handleAnswer(node, number, answer, nowMs);
    };
    return tenant;
  }
}

/** Whether a seed has tenants. It draws from a source of its own, so that the other seeds stay as they are. */
function hasTenants(setting, seed) {
  return (
    !setting.startsOld && !setting.members.abandons && !setting.clones && new RandomSource(seed + 2 ** 30).happens(0.15)
  );
}

export function startTenants(world, setting, seed) {
  return hasTenants(setting, seed) ? new Tenants(world, setting) : undefined;
}
