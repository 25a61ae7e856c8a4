import { decode, encode } from "../../base/encoding.js";
import type { Bus, Random } from "../../base/environment.js";
import type { Membership } from "../../cluster/membership.js";
import { namePattern } from "../../model/cluster-config.js";
import { clusterVersionOf, latestClusterVersion } from "../../model/cluster-version.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { expandEnvelope, compactEnvelope } from "../../wire/compact-codec.js";
import { envelopeSchema, type Envelope, type Item, type ItemOf, type Phase } from "../../wire/envelopes.js";
import { FrameReader, FrameWriter } from "../../wire/frames.js";
import { senderOf, subjects } from "../../wire/subjects.js";
import type { Observer } from "../observer.js";
import type { Turn } from "../turn.js";
import type { StartWithHistory } from "../starts/history.js";
import type { BulkSender, BulkTransport, PreparedMessage } from "./bulk-sender.js";

const cachedHeartbeatsMax = 4096;
const cachedHeartbeatBytesMax = 4096;

interface PeerTransportOptions {
  self: NodeId;
  boot: number;
  zone: string;
  bus: Bus;
  turn: Turn;
  random: Random;
  observer: Pick<Observer, "sent" | "dropped">;
}

/** Sends and receives the messages between a node and its peers. All that one turn has for a peer leaves in one envelope. */
export class PeerTransport implements BulkTransport {
  /** The id of the cluster, which each envelope names. It is empty until the node has joined one. */
  clusterId = "";
  /** Paces the large items. It is set once the node is a member. */
  bulk: BulkSender | undefined;
  /** This process's start, which envelopes name from cluster version 2 on (rule 12). */
  start: { phase: Phase; own: StartWithHistory } | undefined;
  #membership: Membership | undefined;
  /** The version of the membership that each peer was last heard to have. */
  readonly #peerVersions = new Map<NodeId, number>();
  readonly #options: PeerTransportOptions;
  readonly #handleEnvelope: (envelope: Envelope) => void;
  readonly #writer: FrameWriter;
  readonly #reader = new FrameReader(latestClusterVersion);
  readonly #outgoing = new Map<NodeId, Item[]>();
  readonly #toSelf: Item[] = [];
  /** Heartbeats seldom change and are all that an idle node handles, so the last one sent and those received are cached. */
  #sentHeartbeat: { summary: string; frames: Uint8Array[] } | undefined;
  readonly #receivedHeartbeats = new Map<string, { payload: Buffer; envelope: Envelope }>();

  constructor(options: PeerTransportOptions, handleEnvelope: (envelope: Envelope) => void) {
    const { self, zone, bus, random } = options;
    this.#options = options;
    this.#handleEnvelope = handleEnvelope;
    this.#writer = new FrameWriter(bus, random);
    bus.subscribe(subjects.peer(nameOf(self), "*"), (subject, payload) => {
      const envelope = this.#decode(subject, payload);
      if (envelope) handleEnvelope(envelope);
    });
    for (const broadcast of [subjects.peerZone(zone, "*"), subjects.peerAll("*")]) {
      bus.subscribe(broadcast, (subject, payload) => this.#receiveBroadcast(subject, payload));
    }
  }

  /** From now on, a peer that may lack this membership gets it with each envelope. */
  updateMembership(membership: Membership): void {
    this.#membership = membership;
    this.#writer.format = clusterVersionOf(membership);
    this.#peerVersions.clear();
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
    const items = this.#outgoing.get(to);
    if (items) items.push(item);
    else this.#outgoing.set(to, [item]);
    return false;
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

  /** Publishes one envelope for each peer that has items queued. */
  flush(): void {
    const sender = nameOf(this.#options.self);
    for (const [to, queued] of this.#outgoing) {
      this.#writer.publish(subjects.peer(nameOf(to), sender), queued, (items) =>
        compactEnvelope(this.#envelope(to, items)),
      );
    }
    this.#outgoing.clear();
    this.bulk?.flush();
  }

  #envelope(to: Envelope["to"], items: Item[]): Envelope {
    const { self, boot } = this.#options;
    const version = this.#membership?.version ?? 0;
    const isBehind = (node: NodeId): boolean => node !== self && (this.#peerVersions.get(node) ?? 0) < version;
    const mayBeBehind = Array.isArray(to) ? to.some(isBehind) : to !== null && isBehind(to);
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

  /** A broadcast is a heartbeat, or a large item for several nodes of the zone. */
  #receiveBroadcast(subject: string, payload: Uint8Array): void {
    const cached = this.#receivedHeartbeats.get(subject);
    const envelope = cached?.payload.equals(payload) ? cached.envelope : this.#decode(subject, payload);
    if (!envelope || this.#isOwnBroadcast(envelope)) return;
    if (envelope !== cached?.envelope && envelope.to === null) {
      if (this.#receivedHeartbeats.size >= cachedHeartbeatsMax) this.#receivedHeartbeats.clear();
      if (payload.length < cachedHeartbeatBytesMax)
        this.#receivedHeartbeats.set(subject, { payload: Buffer.from(payload), envelope });
    }
    this.#handleEnvelope(envelope);
  }

  /** A heartbeat under this node's id but with another start's token is not its own: it comes from a clone. */
  #isOwnBroadcast({ from, to, start }: Envelope): boolean {
    const token = start?.[0];
    return from === this.#options.self && (to !== null || token === undefined || token === this.start?.own.token);
  }

  /** Returns undefined for a fragment that does not complete a message, and for a message that is not for this node. */
  #decode(subject: string, payload: Uint8Array): Envelope | undefined {
    const { self, observer } = this.#options;
    const body = this.#reader.read(subject, payload);
    if (body === "partial") {
      this.bulk?.noteFragment(senderOf(subject));
      return undefined;
    }
    const envelope = typeof body === "string" ? undefined : decode(envelopeSchema, body, expandEnvelope);
    if (!envelope) {
      observer.dropped(body === "newer" ? "newer_format" : "damaged");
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
