/** Callers of gateways, which send a write again through another one when an answer is slow or fails. */
import { randomToken } from "#dist/base/environment.js";
import { withIdempotency, withOrigin } from "#dist/rpc/relayed-writes.js";
import { RandomSource } from "./random-source.js";

const attemptsMax = 5;

/**
 * Stands in for a client in `History.call`. The world's clients play the gateways. With `usesKeys` each write has an
 * idempotency key, as over HTTP. Otherwise it has this caller's sequence and stamp, as from `dpaxos/web`.
 */
class Resender {
  #world;
  #usesKeys;
  #id;
  #sequence = 0;

  constructor(world, name, usesKeys) {
    this.name = name;
    this.#world = world;
    this.#usesKeys = usesKeys;
    this.#id = randomToken(world.random.next, 22);
  }

  call(partition, input, options, done) {
    const { random, clients } = this.#world;
    const [first] = clients;
    const sequence = ++this.#sequence;
    const origin = { id: this.#id, sequence, stamp: first.wire.timeMs(), released: sequence };
    const idempotency = { key: randomToken(random.next, 22), request: this.#id };
    const attempt = (count, isInDoubt) => {
      const gateway = random.pick(clients.filter(({ isReady }) => isReady));
      const { rpc } = gateway.wire;
      const through = this.#usesKeys
        ? withIdempotency(rpc, idempotency)
        : withOrigin(rpc, origin, isInDoubt, partition);
      let isOver = false;
      const end = (output) => {
        if (isOver) return;
        isOver = true;
        const mayHaveApplied = isInDoubt || output.code === "OUTCOME_UNKNOWN";
        if (output.code === undefined && isInDoubt) this.#world.count(this.#usesKeys ? "resent_by_key" : "resent");
        if (output.code === undefined || !mayHaveApplied) done(output);
        else if (count === attemptsMax) done({ code: "OUTCOME_UNKNOWN" });
        else attempt(count + 1, true);
      };
      // The caller gives up on the gateway, which goes on trying.
      first.process.after(random.pick([1, 30, 1000, 3000]), () => end({ code: "OUTCOME_UNKNOWN" }));
      gateway.call(partition, input, { ...options, through }, end);
    };
    attempt(1, false);
  }
}

/** Starts such callers in one seed of four. Returns an object that stops them. */
export function startResenders(world, setting, history, seed) {
  if (setting.startsOld || setting.clusterVersion === 1 || !new RandomSource(31 * seed + 7).happens(0.25))
    return undefined;
  const { random } = world;
  let isStopped = false;
  const callLater = (caller) =>
    world.clients[0].process.after(random.between(0, 400), () => {
      if (isStopped) return;
      if (!world.clients[0].isReady) return callLater(caller);
      const operation = random.happens(0.8) ? { op: "increment", key: "n", by: 1 } : { op: "delete", key: "k1" };
      const deletesRange = setting.everyday && random.happens(0.2);
      const input = deletesRange
        ? { type: "deleteRange", start: "k1", end: "k3" }
        : { type: "txn", checks: [], ops: [operation] };
      const options = { timeoutMs: 2000, follow: false };
      history.call(caller, random.pick(setting.names), input, options, () => callLater(caller));
    });
  callLater(new Resender(world, "browser", false));
  // Receipts are deleted with their partition.
  if (!setting.destroys) callLater(new Resender(world, "script", true));
  return { stop: () => (isStopped = true) };
}
