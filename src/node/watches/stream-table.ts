import { randomToken, type Clock, type Random } from "../../base/environment.js";
import type { Changes, KeyRange } from "../../kv/commands.js";
import type { Tuning } from "../../model/tuning.js";
import type { TurnScheduler } from "../../partition/ports.js";
import type { Call, CallOf } from "../../wire/call.js";
import type { Observer } from "../observer.js";
import { Stream, type Subscription, type Topic } from "./stream.js";

/** A stream that is not renewed for this long is dropped, with its subscriptions. */
const expiryMs = 15_000;
/** The list of a stream's subscriptions must fit in one answer. */
const subscriptionsMax = 50_000;
/** Each change to a partition takes a pass over its subscriptions. */
const topicSubscriptionsMax = 8192;
/** What a stream and a subscription count against `subscriptionBytesMax`, beside the bounds of its range. */
const entryBytes = 512;

type Range = Pick<KeyRange, "start" | "end">;

function sizeOf({ start, end }: Range): number {
  return entryBytes + start.length + end.length;
}

interface StreamTableOptions {
  clock: Pick<Clock, "monotonicMs">;
  random: Random;
  scheduler: TurnScheduler;
  tuning: Pick<Tuning, "subscriptionBytesMax">;
  observer: Pick<Observer, "count">;
}

/** A node's streams, one for each client. It bounds them and their subscriptions, and drops those of dead clients. */
export class StreamTable {
  subscriptionCount = 0;
  readonly #options: StreamTableOptions;
  readonly #byClient = new Map<string, Stream>();
  #bytes = 0;

  constructor(options: StreamTableOptions) {
    this.#options = options;
  }

  /** Adds a subscription to the topic, and answers the call. Returns false, and does neither, if there is no room. */
  subscribe(call: Call, topic: Topic, range: Range, { revision, changes }: Changes): boolean {
    const { clock, random, tuning, observer } = this.#options;
    let stream = this.#byClient.get(call.client);
    const bytes = sizeOf(range) + (stream ? 0 : entryBytes);
    const isFull =
      this.#bytes + bytes > tuning.subscriptionBytesMax ||
      topic.subscriptions.size >= topicSubscriptionsMax ||
      (stream !== undefined && stream.subscriptions.size + stream.queuedCount >= subscriptionsMax);
    observer.count(isFull ? "subscription_refused" : "subscription_started");
    if (isFull) return false;
    if (!stream) {
      stream = new Stream(this, randomToken(random, 12), clock.monotonicMs());
      this.#byClient.set(call.client, stream);
    }
    // A client renews only a stream that has subscriptions.
    if (stream.subscriptions.size === 0 && stream.queuedCount === 0) stream.heardAtMs = clock.monotonicMs();
    this.#bytes += bytes;
    this.subscriptionCount++;
    const { id } = stream.add(topic, range.start, range.end, revision);
    call.answer({ type: "subscribed", stream: stream.token, sequence: id, revision, changes });
    return true;
  }

  handleRenew(call: CallOf<"renew">): void {
    const stream = this.#byClient.get(call.client);
    if (stream?.token !== call.request.stream || !call.channel) return call.answer({ type: "gone" });
    stream.heardAtMs = this.#options.clock.monotonicMs();
    call.answer(stream.renew(call.request, call.channel));
  }

  flushSoon(stream: Stream): void {
    this.#options.scheduler.soon(() => stream.flush());
  }

  removed(subscription: Subscription): void {
    this.#bytes -= sizeOf(subscription);
    this.subscriptionCount--;
  }

  /** Ends every subscription of the clients that `isOf` picks. */
  endAllOf(isOf: (client: string) => boolean): void {
    for (const [client, stream] of this.#byClient)
      if (isOf(client)) for (const subscription of stream.subscriptions.values()) stream.end(subscription);
  }

  dropExpired(): void {
    const oldestMs = this.#options.clock.monotonicMs() - expiryMs;
    for (const [client, stream] of this.#byClient) {
      if (stream.heardAtMs >= oldestMs) continue;
      for (const subscription of stream.subscriptions.values()) stream.remove(subscription);
      this.#byClient.delete(client);
      this.#bytes -= entryBytes;
    }
  }

  /** Sends the updates that would wait for the end of the turn. */
  flush(): void {
    for (const stream of this.#byClient.values()) stream.flush();
  }
}
