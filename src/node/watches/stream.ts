import type { ByteString } from "../../base/byte-string.js";
import { sizeOfChanges } from "../../kv/change-index.js";
import type { Change } from "../../kv/commands.js";
import type { PushChannel } from "../../wire/call.js";
import type { AnswerOf, RequestOf } from "../../wire/requests.js";
import { streamCreditBytes, subscriptionCreditBytes, type Update } from "../../wire/streams.js";

/** What an update costs on top of its changes, so that empty ones use up credit too. */
const updateBytes = 16;

/** The subscriptions to one partition, or to one name. */
export interface Topic {
  readonly subscriptions: Set<Subscription>;
  /** Called when its last subscription has ended. */
  emptied(): void;
}

/** One watch, as a node keeps it. It holds no changes. */
export interface Subscription {
  readonly stream: Stream;
  readonly topic: Topic;
  readonly id: number;
  readonly start: ByteString;
  readonly end: ByteString;
  /** The client has been sent every change up to this revision. */
  told: number;
  creditBytes: number;
}

interface StreamOwner {
  /** Calls `flush` later in this turn. */
  flushSoon(stream: Stream): void;
  removed(subscription: Subscription): void;
}

/**
 * The node's side of one client's stream (rule 25). Changes leave in the turn in which they are pushed, and are never sent
 * again. A subscription whose changes exceed its credit, or the stream's, is ended, and the client fetches them itself.
 */
export class Stream {
  readonly token: string;
  readonly subscriptions = new Map<number, Subscription>();
  /** When the client was last heard from. */
  heardAtMs: number;
  readonly #owner: StreamOwner;
  /** From the latest renewal. Until the first, no changes are queued, only the ends of subscriptions. */
  #channel: PushChannel | undefined;
  #updates: Update[] = [];
  #sequence = 0;
  #creditBytes = streamCreditBytes;

  constructor(owner: StreamOwner, token: string, nowMs: number) {
    this.#owner = owner;
    this.token = token;
    this.heardAtMs = nowMs;
  }

  add(topic: Topic, start: ByteString, end: ByteString, told: number): Subscription {
    const id = ++this.#sequence;
    const subscription = { stream: this, topic, id, start, end, told, creditBytes: subscriptionCreditBytes };
    this.subscriptions.set(id, subscription);
    topic.subscriptions.add(subscription);
    return subscription;
  }

  /** Sends the subscription's changes up to `revision`, or ends it if they cannot leave now. Returns the bytes sent. */
  push(subscription: Subscription, revision: number, changes: Change[]): number {
    const bytes = updateBytes + sizeOfChanges(changes);
    if (!this.#channel || bytes > Math.min(subscription.creditBytes, this.#creditBytes)) {
      // The client has not missed anything before the first of these changes.
      this.end(subscription, changes[0] ? changes[0][0] - 1 : revision);
      return 0;
    }
    subscription.creditBytes -= bytes;
    this.#creditBytes -= bytes;
    this.#queue([subscription.id, subscription.told, revision, changes, false]);
    subscription.told = revision;
    return bytes;
  }

  /** Tells the client that the subscription has ended, and that it has had every change up to `revision`. */
  end(subscription: Subscription, revision = subscription.told): void {
    this.#queue([subscription.id, subscription.told, revision, [], true]);
    this.remove(subscription);
  }

  remove(subscription: Subscription): void {
    const { id, topic } = subscription;
    this.subscriptions.delete(id);
    topic.subscriptions.delete(subscription);
    this.#owner.removed(subscription);
    if (topic.subscriptions.size === 0) topic.emptied();
  }

  renew({ cancelled, list }: RequestOf<"renew">, channel: PushChannel): AnswerOf<"renewed"> {
    this.#channel = channel;
    for (const id of cancelled) {
      const subscription = this.subscriptions.get(id);
      if (subscription) this.remove(subscription);
    }
    this.flush();
    // This answer would overtake what waits for a slow link. That must not be taken for lost, nor be added to (rule 23).
    if (channel.isSending()) return { type: "renewed", sent: 0 };
    this.#creditBytes = streamCreditBytes;
    if (!list) return { type: "renewed", sent: this.#sequence };
    const subscriptions = [...this.subscriptions.values()].map(({ id, told }): [number, number] => [id, told]);
    return { type: "renewed", sent: this.#sequence, subscriptions };
  }

  /** How many updates wait for the end of the turn, or for the first renewal. */
  get queuedCount(): number {
    return this.#updates.length;
  }

  flush(): void {
    if (!this.#channel || this.#updates.length === 0) return;
    const updates = this.#updates;
    this.#updates = [];
    this.#channel.push({ type: "pushed", stream: this.token, sequence: ++this.#sequence, updates });
  }

  #queue(update: Update): void {
    if (this.#updates.push(update) === 1) this.#owner.flushSoon(this);
  }
}
