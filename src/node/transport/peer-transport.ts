import { namePattern } from "../../model/cluster-config.js";
import type { Membership } from "../../cluster/membership.js";
import { clusterVersionOf, latestClusterVersion } from "../../model/cluster-version.js";
import { decode, encode } from "../../base/encoding.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { Bus, Random } from "../../base/environment.js";
import type { BulkMessage } from "../../wire/bulk-queue.js";
import { envelopeSchema, type Envelope, type Item, type ItemOf, type Phase } from "../../wire/envelopes.js";
import { FrameReader, FrameWriter } from "../../wire/frames.js";
import { expandEnvelope, shortenEnvelope } from "../../wire/compact-codec.js";
import { senderOf, subjects } from "../../wire/subjects.js";
import type { Local } from "../local.js";
import type { Observer } from "../observer.js";
import type { StartWithHistory } from "../starts/history.js";
import type { Turn } from "../scheduler.js";

const pulsesRememberedMax = 4096;

export interface PeerTransportOptions {
  self: NodeId;
  boot: number;
  zone: string;
  bus: Bus;
  turn: Turn;
  random: Random;
  observer: Observer;
}

/** A node's mail to and from its peers. All that one turn has for a peer leaves in one envelope. */
export class PeerTransport {
  /** The cluster that envelopes name. */
  cluster = "";
  /** Set once the node is a member. */
  local: Local | undefined;
  /** Rule 12: the start that envelopes name, from cluster version 2 on. */
  start: { phase: Phase; own: StartWithHistory } | undefined;
  #roster: Membership | undefined;
  /** The version of the roster that each peer was last heard to have. */
  readonly #versions = new Map<NodeId, number>();
  readonly #options: PeerTransportOptions;
  readonly #receive: (envelope: Envelope) => void;
  readonly #writer: FrameWriter;
  readonly #reader = new FrameReader(latestClusterVersion);
  readonly #outgoing = new Map<NodeId, Item[]>();
  #isFlushDue = false;
  #toSelf: Item[] = [];
  /** Heartbeats seldom change and are all that an idle node handles, so the last ones are kept, both ways. */
  #pulseSent: { text: string; frames: Uint8Array[] } | undefined;
  readonly #pulsesHeard = new Map<string, { payload: Buffer; envelope: Envelope }>();

  constructor(options: PeerTransportOptions, receive: (envelope: Envelope) => void) {
    const { self, zone, bus, random } = options;
    this.#options = options;
    this.#receive = receive;
    this.#writer = new FrameWriter(bus, random);
    bus.subscribe(subjects.peer(nameOf(self), "*"), (subject, payload) => {
      const envelope = this.#open(subject, payload);
      if (envelope) receive(envelope);
    });
    for (const broadcast of [subjects.peerZone(zone, "*"), subjects.peerAll("*")]) {
      bus.subscribe(broadcast, (subject, payload) => this.#receivePulse(subject, payload));
    }
  }

  /** From now on, a peer that may lack this roster gets it with each envelope. */
  announce(roster: Membership): void {
    this.#roster = roster;
    this.#writer.format = clusterVersionOf(roster);
    this.#versions.clear();
  }

  noteVersion(peer: NodeId, version: number): void {
    this.#versions.set(peer, version);
  }

  /** Returns whether the item is paced. If so, `ended` is called when it has arrived or is lost. */
  send(to: NodeId, item: Item, ended?: () => void): boolean {
    const { self, turn, observer } = this.#options;
    if (to === self) {
      if (this.#toSelf.push(item) === 1) turn.soon(() => this.#receive(this.#envelope(self, this.#toSelf.splice(0))));
      return false;
    }
    observer.sent(item.kind === "paxos" ? item.message.type : item.kind);
    if (!this.#isFlushDue) turn.last(() => this.flush());
    this.#isFlushDue = true;
    if (this.local?.bulk.take(to, item, ended)) return true;
    const items = this.#outgoing.get(to);
    if (items) items.push(item);
    else this.#outgoing.set(to, [item]);
    return false;
  }

  /** Publishes the item ahead of this turn's envelopes. */
  sendNow(to: NodeId, item: Item): void {
    const subject = subjects.peer(nameOf(to), nameOf(this.#options.self));
    this.#writer.publish(subject, [item], (items) => shortenEnvelope(this.#envelope(to, items)));
  }

  /** The frames of one envelope for `receivers`, which are all in `zone`, and the way to publish them. */
  prepare(
    zone: string,
    receivers: NodeId[],
    item: Item,
    fragmentBytes: number,
  ): Pick<BulkMessage, "frames" | "publish"> {
    const { self, bus } = this.#options;
    const only = receivers.length === 1 ? receivers[0] : undefined;
    const subject = only ? subjects.peer(nameOf(only), nameOf(self)) : subjects.peerZone(zone, nameOf(self));
    const body = encode(shortenEnvelope(this.#envelope(only ?? receivers, [item])));
    return { frames: this.#writer.framesOf(body, fragmentBytes), publish: (frame) => bus.publish(subject, frame) };
  }

  pulse(pulse: ItemOf<"pulse">, reach: "zone" | "all"): void {
    const { self, zone, bus } = this.#options;
    const { phase, own } = this.start ?? {};
    const text = [this.#roster?.version, phase, own?.synced, pulse.healthy, ...pulse.silent].join();
    if (this.#pulseSent?.text !== text) {
      this.#pulseSent = {
        text,
        frames: this.#writer.framesOf(encode(this.#envelope(null, [{ ...pulse, phase, earlier: own?.earlier }]))),
      };
    }
    const subject = reach === "all" ? subjects.peerAll(nameOf(self)) : subjects.peerZone(zone, nameOf(self));
    for (const frame of this.#pulseSent.frames) bus.publish(subject, frame);
  }

  flush(): void {
    const sender = nameOf(this.#options.self);
    for (const [to, all] of this.#outgoing) {
      this.#writer.publish(subjects.peer(nameOf(to), sender), all, (items) =>
        shortenEnvelope(this.#envelope(to, items)),
      );
    }
    this.#outgoing.clear();
    this.#isFlushDue = false;
    this.local?.bulk.flush();
  }

  #envelope(to: Envelope["to"], items: Item[]): Envelope {
    const { self, boot } = this.#options;
    const version = this.#roster?.version ?? 0;
    const lacks = (node: NodeId): boolean => node !== self && (this.#versions.get(node) ?? 0) < version;
    const mayLack = Array.isArray(to) ? to.some(lacks) : to !== null && lacks(to);
    const roster = (mayLack && this.#roster) || null;
    // Only a heartbeat says that a start does not serve, so no other envelope may name such a start.
    const own = to === null || this.start?.phase === "serving" ? this.start?.own : undefined;
    return {
      cluster: this.cluster,
      from: self,
      boot,
      to,
      version,
      roster,
      items,
      start: own && [own.token, own.synced],
    };
  }

  #receivePulse(subject: string, payload: Uint8Array): void {
    const last = this.#pulsesHeard.get(subject);
    const envelope = last?.payload.equals(payload) ? last.envelope : this.#open(subject, payload);
    if (!envelope) return;
    // A heartbeat under this node's name is its own, unless it has another token.
    const token = envelope.start?.[0];
    if (
      envelope.from === this.#options.self &&
      (envelope.to !== null || token === undefined || token === this.start?.own.token)
    )
      return;
    if (envelope !== last?.envelope && envelope.to === null) {
      if (this.#pulsesHeard.size >= pulsesRememberedMax) this.#pulsesHeard.clear();
      if (payload.length < 4096) this.#pulsesHeard.set(subject, { payload: Buffer.from(payload), envelope });
    }
    this.#receive(envelope);
  }

  #open(subject: string, payload: Uint8Array): Envelope | undefined {
    const { self, observer } = this.#options;
    const body = this.#reader.read(subject, payload);
    if (body === "partial") {
      this.local?.bulk.noteFragment(senderOf(subject));
      return undefined;
    }
    const envelope = typeof body === "string" ? undefined : decode(envelopeSchema, body, expandEnvelope);
    if (!envelope) {
      observer.dropped(body === "newer" ? "newer_format" : "damaged");
      return undefined;
    }
    const { to } = envelope;
    // The whole zone hears what is for several of its nodes.
    if (Array.isArray(to) && !to.includes(self)) return undefined;
    const isForSelf =
      to === null ? envelope.items.every(({ kind }) => kind === "pulse") : Array.isArray(to) || to === self;
    if (isForSelf && envelope.from.startsWith(`${senderOf(subject)}#`) && namePattern.test(nameOf(envelope.from)))
      return envelope;
    observer.dropped("misaddressed");
    return undefined;
  }
}
