/**
 * Leases between the nodes of one zone (rule 17, from cluster version 2 on). They are not in the paper, whose leases
 * (`read-leases.ts`) cost messages for each partition. CockroachDB's leader leases work in the same way.
 *
 * With each heartbeat a node asks its peers for *support*, and each answer names an *epoch*. An acceptor's
 * acknowledgement names its present epoch for that leader too, and is a lease grant for as long as that epoch is
 * supported. Before the acceptor answers another candidate, it ends the epoch and waits until the support has run out.
 * So one exchange renews the leases of all the partitions that a node leads, loaded or not.
 *
 * A node has one `NodeLeases`, which all its partitions share. It stores nothing: a restart ends every epoch.
 */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import type { NodeId } from "../model/node-id.js";
import { epochSchema } from "./messages.js";
import type { NodeSupport, Support, SupportGiven } from "./ports.js";
import { leaseMsMax, usableShare } from "./read-leases.js";

/** `boot` and `askedAtMs` are the asking node's. A length of 0 says that this start of it has stopped for good. */
export const supportRequestSchema = z.object({ boot: countSchema, askedAtMs: z.number(), leaseMs: z.number().min(0) });
export type SupportRequest = z.infer<typeof supportRequestSchema>;

/** The answer repeats the request, with the length that is granted. */
export const supportAnswerSchema = supportRequestSchema.extend({ epoch: epochSchema });
export type SupportAnswer = z.infer<typeof supportAnswerSchema>;

/** The support that this node gives to one peer. */
interface Given {
  /** The peer's latest start that has asked. An epoch belongs to one start. */
  boot: number;
  epoch: number;
  /** When the support for that start runs out, under whichever epoch, and when that for earlier starts does. */
  endMs: number;
  earlierEndMs: number;
  /** False from the first tick after `endMs`, so that an acknowledgement needs no reading of the clock. */
  isRunning: boolean;
}

/** The support that this node has from one peer. */
interface Received {
  epoch: number;
  endMs: number;
  askedAtMs: number;
}

/** A leader steps down in the step in which its own acceptor promises a higher ballot, so its own vote needs no lease. */
const ownSupport: Support = { epoch: 0, endMs: Infinity };

export class NodeLeases implements NodeSupport {
  readonly #self: NodeId;
  readonly #boot: number;
  readonly #now: () => number;
  readonly #given = new Map<NodeId, Given>();
  readonly #received = new Map<NodeId, Received>();
  #lastEpoch: number;

  constructor(self: NodeId, boot: number, now: () => number) {
    this.#self = self;
    this.#boot = boot;
    this.#now = now;
    // Each start has a range of its own, so no epoch of an earlier start is ever supported again.
    this.#lastEpoch = (boot % 2 ** 21) * 2 ** 32;
  }

  /** What a heartbeat carries to ask for `leaseMs` of support. */
  request(leaseMs: number): SupportRequest {
    return { boot: this.#boot, askedAtMs: Math.floor(this.#now()), leaseMs };
  }

  /** What the last heartbeat carries, so that no election waits for this node. It must never serve a read again. */
  release(): SupportRequest {
    return this.request(0);
  }

  /** Gives a peer support, and returns the answer to send. A release and a request of an earlier start get none. */
  handleRequest(from: NodeId, { boot, askedAtMs, leaseMs: askedMs }: SupportRequest): SupportAnswer | undefined {
    let given = this.#given.get(from);
    if (!given || boot > given.boot) {
      const earlierEndMs = given ? Math.max(given.endMs, given.earlierEndMs) : 0;
      given = { boot, epoch: ++this.#lastEpoch, endMs: 0, earlierEndMs, isRunning: false };
      this.#given.set(from, given);
    }
    if (boot < given.boot) return undefined;
    const leaseMs = Math.min(askedMs, leaseMsMax);
    given.isRunning = leaseMs > 0;
    given.endMs = given.isRunning ? Math.max(given.endMs, Math.ceil(this.#now() + leaseMs)) : 0;
    return given.isRunning ? { boot, askedAtMs, leaseMs, epoch: given.epoch } : undefined;
  }

  /** Counts the support from when it was asked for, as the peer cannot have begun to count before that. */
  handleAnswer(from: NodeId, { boot, askedAtMs, leaseMs, epoch }: SupportAnswer): void {
    const received = this.#receivedFrom(from);
    if (boot !== this.#boot || askedAtMs < received.askedAtMs) return;
    received.askedAtMs = askedAtMs;
    received.epoch = epoch;
    received.endMs = Math.floor(askedAtMs + usableShare * leaseMs);
  }

  /** Notes which support has run out, and forgets the nodes that have left the cluster. */
  tick(isMember: (node: NodeId) => boolean): void {
    const nowMs = this.#now();
    for (const [node, given] of this.#given) {
      given.isRunning = nowMs < given.endMs;
      if (!given.isRunning && nowMs > given.earlierEndMs && !isMember(node)) this.#given.delete(node);
    }
    for (const node of this.#received.keys()) if (!isMember(node)) this.#received.delete(node);
  }

  supportFrom(node: NodeId): Support {
    return node === this.#self ? ownSupport : this.#receivedFrom(node);
  }

  supportGivenTo(leader: NodeId): SupportGiven | undefined {
    const given = this.#given.get(leader);
    return given?.isRunning ? given : undefined;
  }

  endEpoch(holder: NodeId, boot: number): number {
    const given = this.#given.get(holder);
    if (!given) return 0;
    // The epochs of an earlier start have ended already, and the present start's leases need not suffer for them.
    if (boot < given.boot) return given.earlierEndMs;
    // The epoch ends even if its support has run out, as the holder's next request would otherwise revive the lease.
    given.epoch = ++this.#lastEpoch;
    return Math.max(given.endMs, given.earlierEndMs);
  }

  #receivedFrom(node: NodeId): Received {
    let received = this.#received.get(node);
    if (!received) this.#received.set(node, (received = { epoch: 0, endMs: 0, askedAtMs: 0 }));
    return received;
  }
}
