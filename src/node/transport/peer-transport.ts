import { decode, encode } from "../../base/encoding.js";
import type { Bus, Random } from "../../base/environment.js";
import type { Membership } from "../../cluster/membership.js";
import { namePattern } from "../../model/cluster-config.js";
import { clusterVersionOf, latestClusterVersion } from "../../model/cluster-version.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { decodeBatchMessage, isBatchMessage, type Acknowledgement } from "../../wire/batch.js";
import { expandEnvelope, compactEnvelope } from "../../wire/compact-codec.js";
import { envelopeSchema, type Envelope, type Item, type ItemOf, type Phase } from "../../wire/envelopes.js";
import { FrameReader, FrameWriter } from "../../wire/frames.js";
import { senderOf, subjects } from "../../wire/subjects.js";
import type { Observer } from "../observer.js";
import type { Turn } from "../turn.js";
import type { StartWithHistory } from "../starts/history.js";
import { BatchSender, type Head } from "./batch-sender.js";
import type { BulkSender, BulkTransport, PreparedMessage } from "./bulk-sender.js";
import { PeerQueue } from "./peer-queue.js";
import { SentBatches } from "./sent-batches.js";

const cachedEnvelopesMax = 4096;
const cachedEnvelopeBytesMax = 4096;

/**
 * Only this many envelopes carry a membership to a peer, and one that has missed them asks. A membership has some kilobytes at
 * least. In every envelope it would fill a slow link, and so hold up the very answers that say that it has arrived.
 */
const rostersMax = 2;

interface PeerTransportOptions {
  self: NodeId;
  boot: number;
  zone: string;
  bus: Bus;
  turn: Turn;
  random: Random;
  observer: Pick<Observer, "sent" | "dropped">;
}

/**
 * Sends and receives the messages between a node and its peers. All that one turn has for a peer leaves together. From cluster
 * version 2 on, small `accept`s and their acknowledgements go in a binary message (`wire/batch.ts`), and the rest in an envelope.
 */
export class PeerTransport implements BulkTransport {
  /** The id of the cluster, which each envelope names. It is empty until the node has joined one. */
  clusterId = "";
  /** Paces the large items. It is set once the node is a member. */
  bulk: BulkSender | undefined;
  /** This process's start, which envelopes name from cluster version 2 on (rule 12). */
  start: { phase: Phase; own: StartWithHistory } | undefined;
  readonly sentBatches: SentBatches;
  #membership: Membership | undefined;
  /** The version of the membership that each peer was last heard to have. */
  readonly #peerVersions = new Map<NodeId, number>();
  /** How many envelopes have carried the present membership to each peer. */
  readonly #rostersSent = new Map<NodeId, number>();
  readonly #options: PeerTransportOptions;
  readonly #handleEnvelope: (envelope: Envelope) => void;
  readonly #writer: FrameWriter;
  readonly #reader = new FrameReader(latestClusterVersion);
  #outgoing = new Map<NodeId, PeerQueue>();
  readonly #toSelf: Item[] = [];
  /** Heartbeats and the heads of binary messages seldom change, so the last ones sent and received are cached. */
  #sentHeartbeat: { summary: string; frames: Uint8Array[] } | undefined;
  readonly #sentHeads = new Map<NodeId, { start: PeerTransport["start"]; head: Head }>();
  /** By subject. */
  readonly #received = new Map<string, { bytes: Buffer; envelope: Envelope }>();

  constructor(options: PeerTransportOptions, handleEnvelope: (envelope: Envelope) => void) {
    const { self, boot, zone, bus, random } = options;
    this.#options = options;
    this.#handleEnvelope = handleEnvelope;
    this.#writer = new FrameWriter(bus, random);
    this.sentBatches = new SentBatches(boot, random);
    bus.subscribe(subjects.peer(nameOf(self), "*"), (subject, payload) => this.#receiveDirect(subject, payload));
    for (const broadcast of [subjects.peerZone(zone, "*"), subjects.peerAll("*")]) {
      bus.subscribe(broadcast, (subject, payload) => this.#receiveBroadcast(subject, payload));
    }
  }

  /** From now on, a peer that may lack this membership gets it with its envelopes. */
  updateMembership(membership: Membership): void {
    this.#membership = membership;
    this.#writer.format = clusterVersionOf(membership);
    this.#peerVersions.clear();
    this.#rostersSent.clear();
    this.#sentHeads.clear();
  }

  notePeerVersion(peer: NodeId, membershipVersion: number): void {
    this.#peerVersions.set(peer, membershipVersion);
  }

  /**
   * Queues the item until the end of the turn. Returns whether it is paced as a large item. Only then is `ended` called,
   * once the item has arrived or is lost.
   */
  send(to: NodeId, item: Item, ended?: () => void): boolean {
    const { self, turn, observer } = this.#options;
    turn.requestSend();
    if (to === self) {
      this.#toSelf.push(item);
      return false;
    }
    observer.sent(item.kind === "paxos" ? item.message.type : item.kind);
    if (this.bulk?.maybePace(to, item, ended)) return true;
    this.#queueFor(to).add(item, this.#writer.format >= 2);
    return false;
  }

  /** Queues the acknowledgement of a batch. What its usual answers report must be synced. */
  acknowledge(to: NodeId, acknowledgement: Acknowledgement): void {
    const { turn, observer } = this.#options;
    turn.requestSend();
    observer.sent("accepted", acknowledgement.entryCount - acknowledgement.exceptions.length);
    this.#queueFor(to).acknowledgements.push(acknowledgement);
  }

  get hasItemsForSelf(): boolean {
    return this.#toSelf.length > 0;
  }

  /** Handles the items that this node has sent to itself. */
  deliverToSelf(): void {
    if (this.hasItemsForSelf) this.#handleEnvelope(this.#envelope(this.#options.self, this.#toSelf.splice(0)));
  }

  /** Publishes the item ahead of this turn's envelopes. */
  sendNow(to: NodeId, item: Item): void {
    const subject = subjects.peer(nameOf(to), nameOf(this.#options.self));
    this.#writer.publish(subject, [item], (items) => compactEnvelope(this.#envelope(to, items)));
  }

  prepare(zone: string, receivers: NodeId[], item: Item, fragmentBytes: number): PreparedMessage {
    const { self, bus } = this.#options;
    const only = receivers.length === 1 ? receivers[0] : undefined;
    const subject = only ? subjects.peer(nameOf(only), nameOf(self)) : subjects.peerZone(zone, nameOf(self));
    const body = encode(compactEnvelope(this.#envelope(only ?? receivers, [item])));
    return { frames: this.#writer.framesOf(body, fragmentBytes), publish: (frame) => bus.publish(subject, frame) };
  }

  /** Publishes a heartbeat at once, to the node's own zone or to all zones. */
  sendHeartbeat(heartbeat: ItemOf<"pulse">, reach: "zone" | "all"): void {
    const { self, zone, bus } = this.#options;
    const { phase, own } = this.start ?? {};
    const summary = [this.#membership?.version, phase, own?.synced, heartbeat.healthy, ...heartbeat.silent].join();
    // A request for support has the time in it, so it is never the same as the last.
    if (heartbeat.support) this.#sentHeartbeat = undefined;
    if (this.#sentHeartbeat?.summary !== summary) {
      const envelope = this.#envelope(null, [{ ...heartbeat, phase, earlier: own?.earlier }]);
      this.#sentHeartbeat = {
        summary: heartbeat.support ? "" : summary,
        frames: this.#writer.framesOf(encode(envelope)),
      };
    }
    const subject = reach === "all" ? subjects.peerAll(nameOf(self)) : subjects.peerZone(zone, nameOf(self));
    for (const frame of this.#sentHeartbeat.frames) bus.publish(subject, frame);
  }

  /** Publishes what is queued for each peer. */
  flush(): void {
    if (this.#outgoing.size > 0) this.#publishQueues();
    this.bulk?.flush();
  }

  #publishQueues(): void {
    const { self, bus } = this.#options;
    const outgoing = this.#outgoing;
    this.#outgoing = new Map();
    const batchSender = new BatchSender(bus, this.#writer, this.sentBatches);
    for (const [to, queue] of outgoing) {
      if (queue.batches.length > 0 || queue.acknowledgements.length > 0)
        batchSender.publish(this.#headFor(to), this.start?.own.synced ?? 0, queue);
      if (queue.items.length === 0) continue;
      this.#writer.publish(subjects.peer(nameOf(to), nameOf(self)), queue.items, (items) =>
        compactEnvelope(this.#envelope(to, items), this.#writer.format),
      );
    }
  }

  #queueFor(to: NodeId): PeerQueue {
    let queue = this.#outgoing.get(to);
    if (!queue) this.#outgoing.set(to, (queue = new PeerQueue()));
    return queue;
  }

  #headFor(to: NodeId): Head {
    const { start } = this;
    const cached = this.#sentHeads.get(to);
    if (cached && cached.start === start && !this.#mayBeBehind(to)) return cached.head;
    const envelope = this.#envelope(to, []);
    const subject = subjects.peer(nameOf(to), nameOf(this.#options.self));
    const head = { to, subject, bytes: encode(compactEnvelope(envelope)) };
    // The table is cleared with each membership, so it is no larger than the cluster.
    if (envelope.roster === null) this.#sentHeads.set(to, { start, head });
    return head;
  }

  #mayBeBehind(node: NodeId): boolean {
    if (node === this.#options.self || (this.#peerVersions.get(node) ?? 0) >= (this.#membership?.version ?? 0))
      return false;
    return (this.#rostersSent.get(node) ?? 0) < rostersMax;
  }

  #envelope(to: Envelope["to"], items: Item[]): Envelope {
    const { self, boot } = this.#options;
    const version = this.#membership?.version ?? 0;
    const mayBeBehind = Array.isArray(to)
      ? to.some((node) => this.#mayBeBehind(node))
      : to !== null && this.#mayBeBehind(to);
    if (mayBeBehind)
      for (const node of [to ?? []].flat()) this.#rostersSent.set(node, (this.#rostersSent.get(node) ?? 0) + 1);
    // Only a heartbeat can say that a start does not serve, so no other envelope may name such a start.
    const own = to === null || this.start?.phase === "serving" ? this.start?.own : undefined;
    return {
      cluster: this.clusterId,
      from: self,
      boot,
      to,
      version,
      roster: (mayBeBehind && this.#membership) || null,
      items,
      start: own && [own.token, own.synced],
    };
  }

  #receiveDirect(subject: string, payload: Uint8Array): void {
    const body = this.#readFrame(subject, payload);
    const envelope = body && (isBatchMessage(body) ? this.#decodeBinary(subject, body) : this.#decode(subject, body));
    if (envelope) this.#handleEnvelope(envelope);
  }

  /** A broadcast is a heartbeat, or a large item for several nodes of the zone. */
  #receiveBroadcast(subject: string, payload: Uint8Array): void {
    let envelope = this.#cached(subject, payload);
    if (!envelope) {
      const body = this.#readFrame(subject, payload);
      envelope = body && this.#decode(subject, body);
      if (envelope?.to === null) this.#cache(subject, payload, envelope);
    }
    if (envelope && !this.#isOwnBroadcast(envelope)) this.#handleEnvelope(envelope);
  }

  #cached(subject: string, bytes: Uint8Array): Envelope | undefined {
    const cached = this.#received.get(subject);
    return cached?.bytes.equals(bytes) ? cached.envelope : undefined;
  }

  #cache(subject: string, bytes: Uint8Array, envelope: Envelope): void {
    if (this.#received.size >= cachedEnvelopesMax) this.#received.clear();
    if (bytes.length < cachedEnvelopeBytesMax) this.#received.set(subject, { bytes: Buffer.from(bytes), envelope });
  }

  /** A heartbeat under this node's id but with another start's token is not its own: it comes from a clone. */
  #isOwnBroadcast({ from, to, start }: Envelope): boolean {
    const token = start?.[0];
    return from === this.#options.self && (to !== null || token === undefined || token === this.start?.own.token);
  }

  /** Returns the message that this frame completes, if it does. */
  #readFrame(subject: string, payload: Uint8Array): Uint8Array | undefined {
    const body = this.#reader.read(subject, payload);
    if (typeof body !== "string") return body;
    if (body === "partial") this.bulk?.noteFragment(senderOf(subject));
    else this.#options.observer.dropped(body === "newer" ? "newer_format" : "damaged");
    return undefined;
  }

  /** Returns the message as an envelope, so that it passes the same checks as any other. */
  #decodeBinary(subject: string, body: Uint8Array): Envelope | undefined {
    const { self, observer } = this.#options;
    const message = decodeBatchMessage(body);
    if (!message) {
      observer.dropped("damaged");
      return undefined;
    }
    let head = this.#cached(subject, message.head);
    if (!head) {
      head = this.#decode(subject, message.head);
      if (!head) return undefined;
      if (head.to !== self || head.items.length > 0) {
        observer.dropped("misaddressed");
        return undefined;
      }
      this.#cache(subject, message.head, head);
    }
    const { cluster, from, boot, to, version, roster, items, start } = head;
    const { synced, acknowledgements, batch } = message;
    return {
      cluster,
      from,
      boot,
      start: start && [start[0], synced],
      to,
      version,
      roster,
      items,
      acknowledgements,
      batch,
    };
  }

  /** Returns undefined for a message that is damaged, or is not for this node. */
  #decode(subject: string, body: Uint8Array): Envelope | undefined {
    const { self, observer } = this.#options;
    const envelope = decode(envelopeSchema, body, expandEnvelope);
    if (!envelope) {
      observer.dropped("damaged");
      return undefined;
    }
    const { to } = envelope;
    // The whole zone receives an envelope that is for several of its nodes.
    if (Array.isArray(to) && !to.includes(self)) return undefined;
    const isForSelf =
      to === null ? envelope.items.every(({ kind }) => kind === "pulse") : Array.isArray(to) || to === self;
    if (isForSelf && envelope.from.startsWith(`${senderOf(subject)}#`) && namePattern.test(nameOf(envelope.from)))
      return envelope;
    observer.dropped("misaddressed");
    return undefined;
  }
}
