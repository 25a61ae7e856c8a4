import type { NodeId } from "../../model/node-id.js";
import type { BulkKind } from "../../paxos/ports.js";
import type { Message } from "../../paxos/messages.js";
import { BulkQueue, type BulkMessage } from "../../wire/bulk-queue.js";
import type { Item } from "../../wire/envelopes.js";
import { estimateBytes, largeCallBytes } from "../../wire/sizes.js";
import type { Local } from "../local.js";

/** The messages that can be large. */
const kinds: Partial<Record<Message["type"], BulkKind>> = {
  accept: "log",
  teach: "log",
  relinquish: "log",
  slots: "copy",
  rows: "copy",
  promise: "promise",
};

export function flowOfPartition(id: number, kind: BulkKind): string {
  return `${id} ${kind}`;
}

/** The flow of one request of a node's own client, and of its answer. */
export function flowOfCall(client: string, number: number): string {
  return `${client} ${number}`;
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
 * Rule 23: takes the large items that a node sends to other zones, and paces them with one queue for each zone. An
 * item for several nodes of a zone crosses once, on the subject that the whole zone hears.
 */
export class BulkSender {
  readonly #local: Local;
  readonly #queues = new Map<string, BulkQueue>();
  /** By receiver and flow: how many messages are on their way, and how many of those are not yet published whole. */
  readonly #counts = new Map<string, { open: number; queued: number }>();
  readonly #outgoing: Outgoing[] = [];
  /** The latest of `#outgoing` for each zone. */
  readonly #latest = new Map<string, Outgoing>();
  #closed = false;

  constructor(local: Local) {
    this.#local = local;
  }

  /** Whether large messages for that zone are paced. Nodes of version 1 answer no probe. */
  paces(zone: string): boolean {
    const local = this.#local;
    return zone !== local.zone && local.clusterVersion >= 2 && !this.#closed && local.topology.sizes.has(zone);
  }

  get isBusy(): boolean {
    return this.#counts.size > 0;
  }

  isSending(to: NodeId, flow: string): boolean {
    return this.#counts.has(`${to} ${flow}`);
  }

  /** A part of a large message has come from the node of that name. */
  noteFragment(name: string): void {
    const { topology, detector, zone } = this.#local;
    const from = topology.nodeNamed(name);
    if (from !== undefined) detector.handleFragment(from, topology.zoneOf(from) !== zone);
  }

  /** Returns false if the item is to be sent at once. Otherwise `ended` is called when it has arrived or is lost. */
  take(to: NodeId, item: Item, ended?: () => void): boolean {
    const { topology } = this.#local;
    const zone = topology.zoneOf(to);
    const flow = this.paces(zone) && topology.has(to) ? this.#flowOf(to, item) : undefined;
    if (flow === undefined) return false;
    this.#count(to, flow, 1, 1);
    const latest = this.#latest.get(zone);
    const isShared = latest?.item.kind === "paxos" && item.kind === "paxos" && latest.item.message === item.message;
    if (isShared && !latest.receivers.includes(to)) {
      latest.receivers.push(to);
      if (item.about) latest.item = item;
      return true;
    }
    const outgoing = { zone, flow, item, receivers: [to], ended };
    this.#outgoing.push(outgoing);
    this.#latest.set(zone, outgoing);
    return true;
  }

  /** Queues what this turn has taken. */
  flush(): void {
    if (this.#outgoing.length === 0) return;
    for (const { zone, flow, item, receivers, ended } of this.#outgoing.splice(0)) {
      this.#add(zone, {
        ...this.#local.has.post.prepare(zone, receivers, item, this.#local.has.tuning.fragmentBytes),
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
    for (const zone of this.#latest.keys()) this.#queues.get(zone)?.flush();
    this.#latest.clear();
  }

  /** Answers to a client in another zone share the link with the nodes there, so those can be probed in its place. */
  pacesClientsIn(zone: string): boolean {
    return this.paces(zone) && this.#local.topology.membersIn(zone).some((node) => this.#local.isUp(node));
  }

  sendToClient(zone: string, message: BulkMessage): void {
    this.#add(zone, message);
    this.#queues.get(zone)?.flush();
  }

  handleProbed(from: NodeId, number: number): void {
    this.#queues.get(this.#local.topology.zoneOf(from))?.handleAnswer(number);
  }

  close(): void {
    this.#closed = true;
    for (const queue of this.#queues.values()) queue.clear();
  }

  /** A small proposal stays behind a large one of its partition, or the replica would fetch what is on its way. */
  #flowOf(to: NodeId, item: Item): string | undefined {
    const { bulkBytes } = this.#local.has.tuning;
    if (item.kind === "request" || item.kind === "answer")
      return estimateBytes(item) > largeCallBytes ? flowOfCall(item.client, item.number) : undefined;
    const kind = item.kind === "paxos" ? kinds[item.message.type] : undefined;
    if (item.kind !== "paxos" || kind === undefined) return undefined;
    const { id, message } = item;
    // A proposal without values asks for a lease or for news, and must not wait.
    if (message.type === "accept" && message.values.length === 0) return undefined;
    // No call waits for most copies, and thousands of small partitions can be catching up at once.
    const bytesMax = kind === "copy" ? bulkBytes / 8 : bulkBytes;
    if (estimateBytes("values" in message ? message.values : message) > bytesMax) return flowOfPartition(id, kind);
    if (kind !== "log" || this.#counts.size === 0) return undefined;
    const flow = flowOfPartition(id, kind);
    return (this.#counts.get(`${to} ${flow}`)?.queued ?? 0) > 0 ? flow : undefined;
  }

  #count(to: NodeId, flow: string, open: number, queued: number): void {
    const key = `${to} ${flow}`;
    const counts = this.#counts.get(key) ?? { open: 0, queued: 0 };
    counts.open += open;
    counts.queued += queued;
    if (counts.open > 0) this.#counts.set(key, counts);
    else this.#counts.delete(key);
  }

  #add(zone: string, message: BulkMessage): void {
    const { clock, tuning, observer } = this.#local.has;
    let queue = this.#queues.get(zone);
    if (!queue) {
      queue = new BulkQueue(clock, tuning.fragmentBytes, (receivers, retries) => this.#probe(zone, receivers, retries));
      this.#queues.set(zone, queue);
    }
    if (!queue.add(message)) observer.dropped("no_room");
  }

  /** Any node of the zone can tell that the link has carried something. Retries go round them. */
  #probe(zone: string, receivers: NodeId[], retries: number): number {
    const local = this.#local;
    const all = [...new Set([...receivers, ...local.topology.membersIn(zone)])];
    const up = all.filter((node) => local.isUp(node));
    const to = up.length > 0 ? up[retries % up.length] : all[retries % all.length];
    const number = local.serial();
    if (to !== undefined) local.has.post.sendNow(to, { kind: "probe", number });
    return number;
  }

  /** A busy node can pass for dead for a moment, which should not cost a long transfer. */
  #mayBeUp(node: NodeId): boolean {
    const { isUp, topology, detector, has } = this.#local;
    return isUp(node) || (topology.has(node) && detector.steadyMs(node) < has.tuning.giveUpMs);
  }
}
