import type { Logger } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Leader } from "../../paxos/leader.js";
import { nodesOf } from "../../paxos/quorums.js";
import { HandoffPass, type HandoffPorts } from "./handoff-pass.js";

/** How long a node that stops may take over its handoffs, unless the operator sets another limit. */
export const defaultStopTimeoutMs = 60_000;
/** It gives up once no handoff has succeeded for this long, as when its peers are stopping too. */
const noProgressMsMax = 1500;
/** The first pass takes only the partitions that were used this recently, in case the time runs out. */
const recentMs = 2000;
/** Later passes take the failed handoffs, and what calls have loaded since. Calls may never stop doing that. */
const passesMax = 5;
/** Above that of any other job. */
const priority = 2 ** 16;

/**
 * Hands off the loaded partitions of a node that is stopping. Each goes to the replica that ranks next for its name, so they
 * spread evenly. Idle partitions stay on disk, and elect a leader at their next use.
 */
export class Drain {
  readonly #ports: HandoffPorts & { logger: Logger };
  readonly #done: () => void;
  readonly #startedAtMs: number;
  readonly #deadlineMs: number;
  /** The peers whose last handoff failed. */
  readonly #unresponsive = new Set<NodeId>();
  #pass: HandoffPass | undefined;
  #stopTimer: (() => void) | undefined;
  #progressAtMs: number;
  #handedOff = 0;

  constructor(ports: HandoffPorts & { logger: Logger }, timeoutMs: number, done: () => void) {
    this.#ports = ports;
    this.#done = done;
    this.#startedAtMs = this.#progressAtMs = ports.clock.monotonicMs();
    this.#deadlineMs = this.#startedAtMs + timeoutMs;
  }

  start(): void {
    this.#watchTime();
    this.#runPass(1);
  }

  #runPass(number: number): void {
    const usedSinceMs = number === 1 ? this.#startedAtMs - recentMs : -Infinity;
    let hadWork = false;
    this.#pass = new HandoffPass(this.#ports, {
      priority,
      successorOf: (replica, leader) =>
        replica.activeAtMs >= usedSinceMs ? this.#successorOf(replica, leader) : undefined,
      ended: (successor, hasSucceeded) => {
        hadWork = true;
        this.#noteEnd(successor, hasSucceeded);
      },
    });
    this.#pass.run(() =>
      number === 1 || (hadWork && number < passesMax) ? this.#runPass(number + 1) : this.#finish(),
    );
  }

  #successorOf({ context }: PartitionReplica, { replication }: Leader): NodeId | undefined {
    const { topology } = context.cluster;
    const rankOf = (node: NodeId): number =>
      topology.ranking(topology.zoneOf(node), context.descriptor.name).indexOf(node);
    const isBehind = (node: NodeId): boolean => replication.progressOf(node)?.isBehind ?? true;
    const byFlaw = (has: (node: NodeId) => boolean, a: NodeId, b: NodeId): number => Number(has(a)) - Number(has(b));
    return nodesOf(replication.term.intent)
      .filter((node) => node !== context.self && context.isUp(node))
      .sort(
        (a, b) =>
          byFlaw((node) => this.#unresponsive.has(node), a, b) ||
          context.rttMs(a) - context.rttMs(b) ||
          byFlaw((node) => isBehind(node) || topology.isBarred(node), a, b) ||
          rankOf(a) - rankOf(b),
      )[0];
  }

  #noteEnd(successor: NodeId, hasSucceeded: boolean): void {
    if (!hasSucceeded) {
      this.#unresponsive.add(successor);
      return;
    }
    this.#unresponsive.delete(successor);
    this.#handedOff++;
    this.#progressAtMs = this.#ports.clock.monotonicMs();
  }

  #watchTime(): void {
    const { clock } = this.#ports;
    const endMs = (): number => Math.min(this.#deadlineMs, this.#progressAtMs + noProgressMsMax);
    const plannedEndMs = endMs();
    this.#stopTimer = clock.after(Math.max(0, plannedEndMs - clock.monotonicMs()), () => {
      if (endMs() > plannedEndMs) this.#watchTime();
      else this.#finish(plannedEndMs === this.#deadlineMs ? "--stop-timeout has passed" : "no peer takes them");
    });
  }

  /** `cause` says why it ends early. */
  #finish(cause?: string): void {
    const { clock, logger } = this.#ports;
    this.#stopTimer?.();
    this.#pass?.cancel();
    const fields = { handedOff: this.#handedOff, durationMs: Math.round(clock.monotonicMs() - this.#startedAtMs) };
    if (cause !== undefined)
      logger.warn({ ...fields, cause }, "some partitions are not handed off, and will fail over");
    else if (this.#handedOff > 0) logger.info(fields, "the partitions are handed off");
    this.#done();
  }
}
