import type { Clock } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { Tuning } from "../../model/tuning.js";
import type { Message } from "../../paxos/messages.js";
import type { BulkKind } from "../../paxos/ports.js";
import { BulkQueue, type BulkMessage } from "../../wire/bulk-queue.js";
import type { Item } from "../../wire/envelopes.js";
import { estimateBytes, largeCallBytes } from "../../wire/sizes.js";
import type { KnownCluster } from "../known-cluster.js";
import type { FailureDetector } from "../failure-detector.js";
import type { Observer } from "../observer.js";
import type { Sequences } from "../sequences.js";

/** The Paxos messages that can be large. */
const bulkKinds: Partial<Record<Message["type"], BulkKind>> = {
  accept: "log",
  teach: "log",
  relinquish: "log",
  slots: "copy",
  rows: "copy",
  promise: "promise",
};

/** A flow is a series of messages that keep their order. A partition has one for each kind of large message. */
function flowOfPartition(id: number, kind: BulkKind): string {
  return `${id} ${kind}`;
}

/** The flow of one request that a node sends as a client, and of its answer. */
function flowOfCall(client: string, number: number): string {
  return `${client} ${number}`;
}

export type PreparedMessage = Pick<BulkMessage, "frames" | "publish">;

export interface BulkTransport {
  /** Encodes one envelope for `receivers`, which are all in `zone`. Returns its frames and the way to publish them. */
  prepare(zone: string, receivers: NodeId[], item: Item, fragmentBytes: number): PreparedMessage;
  sendNow(to: NodeId, item: Item): void;
}

interface BulkSenderOptions {
  cluster: Pick<KnownCluster, "zone" | "topology" | "clusterVersion">;
  detector: Pick<FailureDetector, "isUp" | "unchangedForMs" | "handleFragment">;
  peers: BulkTransport;
  sequences: Pick<Sequences, "nextSerial">;
  clock: Clock;
  tuning: Tuning;
  observer: Pick<Observer, "dropped">;
}

/** One item for one or more nodes of one zone. */
interface Outgoing {
  zone: string;
  flow: string;
  item: Item;
  receivers: NodeId[];
  ended: (() => void) | undefined;
}

/**
 * Paces the large items that a node sends to other zones, with one queue for each zone (rule 23). An item for several nodes
 * of a zone crosses the link once, on the subject that the whole zone receives.
 */
export class BulkSender {
  readonly #options: BulkSenderOptions;
  readonly #queues = new Map<string, BulkQueue>();
  /** By receiver and flow: how many messages are in flight, and how many of those are not yet published whole. */
  readonly #counts = new Map<string, { inFlight: number; queued: number }>();
  /** The items of this turn, and the latest of them for each zone. */
  readonly #outgoing: Outgoing[] = [];
  readonly #latestByZone = new Map<string, Outgoing>();
  #isClosed = false;

  constructor(options: BulkSenderOptions) {
    this.#options = options;
  }

  isSendingPartition(to: NodeId, id: number, kind: BulkKind): boolean {
    return this.#counts.size > 0 && this.#counts.has(`${to} ${flowOfPartition(id, kind)}`);
  }

  isSendingCall(to: NodeId, client: string, number: number): boolean {
    return this.#counts.has(`${to} ${flowOfCall(client, number)}`);
  }

  /** Tells the failure detector that a fragment of a large message has come from the node of that name. */
  noteFragment(senderName: string): void {
    const { cluster, detector } = this.#options;
    const from = cluster.topology.nodeNamed(senderName);
    if (from !== undefined) detector.handleFragment(from, cluster.topology.zoneOf(from) !== cluster.zone);
  }

  /** Takes the item if it must be paced, and returns whether it did. It then calls `ended` once it has arrived or is lost. */
  maybePace(to: NodeId, item: Item, ended?: () => void): boolean {
    const { topology } = this.#options.cluster;
    const zone = topology.zoneOf(to);
    const flow = this.#pacesTo(zone) && topology.has(to) ? this.#flowOf(to, item) : undefined;
    if (flow === undefined) return false;
    this.#count(to, flow, 1, 1);
    const latest = this.#latestByZone.get(zone);
    const isShared = latest?.item.kind === "paxos" && item.kind === "paxos" && latest.item.message === item.message;
    if (isShared && !latest.receivers.includes(to)) {
      latest.receivers.push(to);
      // If any receiver needs the partition's info, all get it.
      if (item.about) latest.item = item;
      return true;
    }
    const outgoing = { zone, flow, item, receivers: [to], ended };
    this.#outgoing.push(outgoing);
    this.#latestByZone.set(zone, outgoing);
    return true;
  }

  /** Puts this turn's items into their zones' queues. */
  flush(): void {
    if (this.#outgoing.length === 0) return;
    const { peers, tuning } = this.#options;
    for (const { zone, flow, item, receivers, ended } of this.#outgoing.splice(0)) {
      this.#enqueue(zone, {
        ...peers.prepare(zone, receivers, item, tuning.fragmentBytes),
        flow,
        receivers,
        isWanted: () => receivers.some((node) => this.#mayBeUp(node)),
        dequeued: () => receivers.forEach((node) => this.#count(node, flow, 0, -1)),
        ended: () => {
          for (const node of receivers) this.#count(node, flow, -1, 0);
          ended?.();
        },
      });
    }
    for (const zone of this.#latestByZone.keys()) this.#queues.get(zone)?.flush();
    this.#latestByZone.clear();
  }

  /** Answers to a client in another zone share the link with the nodes there, so a node can be probed in its place. */
  pacesClientsIn(zone: string): boolean {
    const { cluster, detector } = this.#options;
    return this.#pacesTo(zone) && cluster.topology.membersIn(zone).some((node) => detector.isUp(node));
  }

  sendToClient(zone: string, message: BulkMessage): void {
    this.#enqueue(zone, message);
    this.#queues.get(zone)?.flush();
  }

  handleProbed(from: NodeId, number: number): void {
    this.#queues.get(this.#options.cluster.topology.zoneOf(from))?.handleAnswer(number);
  }

  close(): void {
    this.#isClosed = true;
    for (const queue of this.#queues.values()) queue.clear();
  }

  /** Pacing needs answers to probes, which nodes give only from cluster version 2 on. */
  #pacesTo(zone: string): boolean {
    const { cluster } = this.#options;
    return zone !== cluster.zone && cluster.clusterVersion >= 2 && !this.#isClosed && cluster.topology.sizes.has(zone);
  }

  /** The flow in which the item must be paced, or undefined if it can be sent at once. */
  #flowOf(to: NodeId, item: Item): string | undefined {
    const { bulkBytes } = this.#options.tuning;
    if (item.kind === "request" || item.kind === "answer")
      return estimateBytes(item) > largeCallBytes ? flowOfCall(item.client, item.number) : undefined;
    // Published messages of any size share one flow, which keeps their order.
    if (item.kind === "redisMessages") return item.kind;
    if (item.kind === "moveStep") return estimateBytes(item) > bulkBytes ? item.kind : undefined;
    const kind = item.kind === "paxos" ? bulkKinds[item.message.type] : undefined;
    if (item.kind !== "paxos" || kind === undefined) return undefined;
    const { id, message } = item;
    // An `accept` without values renews a lease or asks for news, and must not wait.
    if (message.type === "accept" && message.values.length === 0) return undefined;
    // Copies are paced from a smaller size: few calls wait for one, and thousands of partitions can catch up at once.
    const bytesMax = kind === "copy" ? bulkBytes / 8 : bulkBytes;
    if (estimateBytes("values" in message ? message.values : message) > bytesMax) return flowOfPartition(id, kind);
    if (kind !== "log" || this.#counts.size === 0) return undefined;
    // A small slot must not overtake a large one of its partition, or the replica would fetch what is on its way.
    const flow = flowOfPartition(id, kind);
    return (this.#counts.get(`${to} ${flow}`)?.queued ?? 0) > 0 ? flow : undefined;
  }

  #count(to: NodeId, flow: string, inFlightChange: number, queuedChange: number): void {
    const key = `${to} ${flow}`;
    const counts = this.#counts.get(key) ?? { inFlight: 0, queued: 0 };
    counts.inFlight += inFlightChange;
    counts.queued += queuedChange;
    if (counts.inFlight > 0) this.#counts.set(key, counts);
    else this.#counts.delete(key);
  }

  #enqueue(zone: string, message: BulkMessage): void {
    const { clock, tuning, observer } = this.#options;
    let queue = this.#queues.get(zone);
    if (!queue) {
      queue = new BulkQueue(clock, tuning.fragmentBytes, (receivers, retries) => this.#probe(zone, receivers, retries));
      this.#queues.set(zone, queue);
    }
    if (!queue.add(message)) observer.dropped("no_room");
  }

  /** Sends a probe behind the data, and returns its number. Any node of the zone can answer, so each retry asks another. */
  #probe(zone: string, receivers: NodeId[], retries: number): number {
    const { cluster, detector, sequences, peers } = this.#options;
    const all = [...new Set([...receivers, ...cluster.topology.membersIn(zone)])];
    const up = all.filter((node) => detector.isUp(node));
    const to = up.length > 0 ? up[retries % up.length] : all[retries % all.length];
    const number = sequences.nextSerial();
    if (to !== undefined) peers.sendNow(to, { kind: "probe", number });
    return number;
  }

  /** A busy node can seem down for a moment, which should not abort a long transfer. */
  #mayBeUp(node: NodeId): boolean {
    const { cluster, detector, tuning } = this.#options;
    return detector.isUp(node) || (cluster.topology.has(node) && detector.unchangedForMs(node) < tuning.giveUpMs);
  }
}
