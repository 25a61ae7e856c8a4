import type { Clock } from "../base/environment.js";
import type { DPaxosError } from "../base/errors.js";
import { sizeOfChanges } from "../kv/change-index.js";
import type { Answer, AnswerOf, RequestOf } from "../wire/requests.js";
import { cancelledMax, quietAfterMs, quietRenewEveryMs, renewEveryMs, streamCreditBytes } from "../wire/streams.js";
import { Subscription } from "./subscription.js";

/** A subscription that no reader has waited for in this long is cancelled. */
const unreadMsMax = 5000;
/** A suspected node loses its subscriptions once a renewal has gone unanswered for this long. */
const silenceMsMax = 600;
/** How many sequence numbers are remembered beyond a missing one. */
const earlyMax = 4096;

export interface WatchStreamPorts {
  clock: Clock;
  /** Sends one renewal. `done` gets undefined if no answer comes. */
  renew(request: RequestOf<"renew">, done: (answer: Answer | undefined) => void): void;
  isNodeSuspected(): boolean;
  closed(): void;
}

/**
 * The client's side of one node's stream (rule 25). It passes updates to their subscriptions, and renews the stream for as
 * long as it has any. If a message is lost, it has the node list the subscriptions, and ends those that are behind.
 */
export class WatchStream {
  readonly #ports: WatchStreamPorts;
  readonly #token: string;
  readonly #subscriptions = new Map<number, Subscription>();
  /** The ended subscriptions that the node may still have. */
  readonly #cancelled = new Set<number>();
  /** Every message up to this sequence number is accounted for, and so are those in `#early`. */
  #received = 0;
  readonly #early = new Set<number>();
  /** The highest sequence number that the node has reported as sent. */
  #sent = 0;
  #bytesSinceRenewal = 0;
  #scannedAtMs: number;
  #receivedAtMs: number;
  /** Undefined while a renewal is in flight. */
  #cancelTimer: (() => void) | undefined;
  #isClosed = false;

  constructor(ports: WatchStreamPorts, token: string) {
    this.#ports = ports;
    this.#token = token;
    this.#scannedAtMs = this.#receivedAtMs = this.nowMs();
    // The node pushes nothing before the first renewal.
    this.#renewAfter(0);
  }

  nowMs(): number {
    return this.#ports.clock.monotonicMs();
  }

  subscription(id: number): Subscription | undefined {
    return this.#subscriptions.get(id);
  }

  cancel(id: number): void {
    this.#subscriptions.delete(id);
    this.#cancelled.add(id);
  }

  handleSubscribed({ sequence, revision }: AnswerOf<"subscribed">): void {
    if (this.#noteReceived(sequence) && !this.#subscriptions.has(sequence))
      this.#subscriptions.set(sequence, new Subscription(this, sequence, revision));
  }

  handlePushed({ sequence, updates }: AnswerOf<"pushed">): void {
    if (!this.#noteReceived(sequence)) return;
    for (const update of updates) {
      const [id, , , changes] = update;
      this.#bytesSinceRenewal += sizeOfChanges(changes);
      const subscription = this.#subscriptions.get(id);
      if (subscription) subscription.handleUpdate(update);
      else this.#disown(id);
    }
    if (this.#bytesSinceRenewal > streamCreditBytes / 4 && this.#cancelTimer) this.#renew();
  }

  /** Ends every subscription. The node drops the stream when it is no longer renewed. */
  close(error?: DPaxosError): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#ports.closed();
    for (const subscription of this.#subscriptions.values()) subscription.end(error);
  }

  /** Returns false for a message that is already accounted for. */
  #noteReceived(sequence: number): boolean {
    if (sequence <= this.#received || this.#early.has(sequence)) return false;
    this.#receivedAtMs = this.nowMs();
    if (sequence === this.#received + 1) this.#receiveUpTo(sequence);
    else if (this.#early.size < earlyMax) this.#early.add(sequence);
    return true;
  }

  #receiveUpTo(sequence: number): void {
    this.#received = Math.max(this.#received, sequence);
    while (this.#early.delete(this.#received + 1)) this.#received++;
  }

  /** Cancels a subscription that this client does not have. Its `subscribed` may still come, and must then start nothing. */
  #disown(id: number): void {
    this.#noteReceived(id);
    this.#cancelled.add(id);
  }

  #renewAfter(delayMs: number): void {
    this.#cancelTimer = this.#ports.clock.after(delayMs, () => this.#renew());
  }

  #renew(firstSentAtMs = this.nowMs()): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#endUnread();
    if (this.#subscriptions.size + this.#cancelled.size === 0) return this.close();
    this.#bytesSinceRenewal = 0;
    const cancelled = [...this.#cancelled].slice(0, cancelledMax);
    const request = { type: "renew", stream: this.#token, cancelled, list: this.#received < this.#sent } as const;
    this.#ports.renew(request, (answer) => {
      if (this.#isClosed) return;
      if (answer?.type === "renewed") this.#handleRenewed(request, answer);
      else if (answer || (this.nowMs() - firstSentAtMs > silenceMsMax && this.#ports.isNodeSuspected())) this.close();
      else this.#renew(firstSentAtMs);
    });
  }

  #handleRenewed({ cancelled, list }: RequestOf<"renew">, { sent, subscriptions }: AnswerOf<"renewed">): void {
    for (const id of cancelled) this.#cancelled.delete(id);
    this.#sent = Math.max(this.#sent, sent);
    const hasNewGap = !list && this.#received < this.#sent;
    const isUrgent = hasNewGap || cancelled.length === cancelledMax || this.#bytesSinceRenewal > streamCreditBytes / 4;
    const isQuiet = this.nowMs() - this.#receivedAtMs > quietAfterMs;
    this.#renewAfter(isUrgent ? 0 : isQuiet ? quietRenewEveryMs : renewEveryMs);
    if (subscriptions) this.#reconcile(sent, new Map(subscriptions));
  }

  /** Makes up for the lost messages up to `sent`. `told` has the revision of each subscription after those messages. */
  #reconcile(sent: number, told: Map<number, number>): void {
    for (const sequence of this.#early) if (sequence <= sent) this.#early.delete(sequence);
    this.#receiveUpTo(sent);
    for (const id of told.keys()) if (!this.#subscriptions.has(id)) this.#cancelled.add(id);
    for (const [id, subscription] of this.#subscriptions)
      if (id <= sent && subscription.revision < (told.get(id) ?? Infinity)) subscription.end();
  }

  #endUnread(): void {
    const nowMs = this.nowMs();
    if (nowMs - this.#scannedAtMs < unreadMsMax / 2) return;
    this.#scannedAtMs = nowMs;
    for (const subscription of this.#subscriptions.values())
      if (nowMs - subscription.unreadSinceMs > unreadMsMax) subscription.end();
  }
}
