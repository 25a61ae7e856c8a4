import { asBuffer, type ByteString } from "../../../base/byte-string.js";
import { OverloadedError } from "../../../base/errors.js";
import { RedisError } from "../../../kv/redis/errors.js";
import type { Member } from "../../../node/member.js";
import type { Publication } from "../../../wire/redis-items.js";
import type { RedisLimits } from "../port-limits.js";
import { encodePush, type Protocol } from "../resp/encoder.js";
import { matchesChannel } from "./bounded-match.js";
import { channelProblem } from "./channel-rights.js";
import { PublishRate } from "./publish-rate.js";
import { subscriptionKinds, type Subscriber, type SubscriptionKind } from "./subscriber.js";

/** Other nodes go on sending messages for this long after the last subscriber has left, so the next need not wait. */
const lingerMs = 60_000;
/** A message counts as one more request for each this many bytes, as other requests do. */
const bytesPerRequest = 16 * 1024;

/** The subscribers at one node, and the rates of its publishers. */
export class Channels {
  readonly subscribers: Record<SubscriptionKind, Map<ByteString, Set<Subscriber>>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
  };
  readonly #limits: RedisLimits;
  readonly #member: () => Member | undefined;
  readonly #nodeRate = new PublishRate();
  /** Only users that an operator has limited are here. */
  readonly #userRates = new Map<string, PublishRate>();
  #count = 0;
  #wantedUntilMs = -Infinity;

  constructor(limits: RedisLimits, member: () => Member | undefined) {
    this.#limits = limits;
    this.#member = member;
  }

  get wantsMessages(): boolean {
    return this.#count > 0 || performance.now() < this.#wantedUntilMs;
  }

  /** Resolves once the other nodes know that this one wants their messages. */
  askForMessages({ redis }: Member): Promise<void> {
    this.#wantedUntilMs = performance.now() + lingerMs;
    return new Promise((resolve) => redis.ports.share(resolve));
  }

  /** Throws unless there is room for all of these subscriptions. */
  checkRoom(client: Subscriber, kind: SubscriptionKind, names: readonly ByteString[]): void {
    const { subscriptionsPerConnectionMax, subscriptionsMax, patternsMax } = this.#limits;
    const added = names.filter((name) => !client.subscriptions[kind].has(name));
    const patterns = kind === "pattern" ? added.filter((name) => !this.subscribers.pattern.has(name)) : [];
    const bounds = [
      [client.subscriptionCount + added.length, subscriptionsPerConnectionMax, "subscriptions on a connection"],
      [this.#count + added.length, subscriptionsMax, "subscriptions at a node"],
      [this.subscribers.pattern.size + patterns.length, patternsMax, "patterns at a node"],
    ] as const;
    for (const [count, max, what] of bounds)
      if (count > max) throw new RedisError(`ERR the limit is ${max} ${what}; unsubscribe from some`);
  }

  add(client: Subscriber, kind: SubscriptionKind, name: ByteString): void {
    if (client.subscriptions[kind].has(name)) return;
    client.subscriptions[kind].add(name);
    this.subscribers[kind].set(name, (this.subscribers[kind].get(name) ?? new Set<Subscriber>()).add(client));
    this.#count++;
  }

  remove(client: Subscriber, kind: SubscriptionKind, name: ByteString): void {
    if (!client.subscriptions[kind].delete(name)) return;
    const clients = this.subscribers[kind].get(name);
    clients?.delete(client);
    if (clients?.size === 0) this.subscribers[kind].delete(name);
    if (--this.#count === 0) this.#wantedUntilMs = performance.now() + lingerMs;
  }

  removeClient(client: Subscriber): void {
    for (const kind of subscriptionKinds)
      for (const name of client.subscriptions[kind]) this.remove(client, kind, name);
  }

  /** Counts a message against the node's rate and its user's, and returns how long its publisher must wait. */
  charge({ rights }: Member, user: string, bytes: number): number {
    const nowMs = performance.now();
    const perSecond = rights.tenantNamed(user)?.stored.requestsPerSecond ?? null;
    if (perSecond === null) this.#userRates.delete(user);
    else if (!this.#userRates.has(user)) this.#userRates.set(user, new PublishRate());
    const userRate = this.#userRates.get(user);
    const waitMs = Math.max(this.#nodeRate.waitMs(nowMs), userRate?.waitMs(nowMs) ?? 0);
    // A message outlasts its connection, so only this bounds those that wait.
    if (waitMs > this.#limits.publishWaitMsMax)
      throw new OverloadedError("messages are published faster than the node or the user may; nothing was sent");
    this.#nodeRate.charge(bytes, this.#limits.publishedBytesPerSecond, nowMs);
    if (perSecond !== null) userRate?.charge(1 + Math.floor(bytes / bytesPerRequest), perSecond, nowMs);
    return waitMs;
  }

  /** Gives the message to this node's subscribers, and returns how many have got it. */
  deliver({ channel, payload, isSharded }: Publication): number {
    if (this.#count === 0) return 0;
    let text: ByteString | undefined;
    const send = (clients: Set<Subscriber> | undefined, ...head: ByteString[]): number =>
      clients ? this.#send(clients, channel, [...head, channel, (text ??= asBuffer(payload).toString("latin1"))]) : 0;
    if (isSharded) return send(this.subscribers.shard.get(channel), "smessage");
    let count = send(this.subscribers.channel.get(channel), "message");
    for (const [pattern, clients] of this.subscribers.pattern)
      if (this.#matches(pattern, clients, channel)) count += send(clients, "pmessage", pattern);
    return count;
  }

  /** Rights are checked for each message, since a pattern fits other users' channels too, and a right can be revoked. */
  mayRead({ principal, loginProblem }: Subscriber, channel: ByteString): boolean {
    const rights = this.#member()?.rights;
    if (!rights || !principal || loginProblem !== undefined) return false;
    return channelProblem(rights, principal, "read", channel) === undefined;
  }

  /** If the match is given up, the pattern's subscribers are disconnected, so that they know that they may have missed one. */
  #matches(pattern: ByteString, clients: Set<Subscriber>, channel: ByteString): boolean {
    try {
      return matchesChannel(pattern, channel);
    } catch {
      for (const client of clients) if (this.mayRead(client, channel)) client.link.drop("slow_subscriber");
      return false;
    }
  }

  #send(clients: Set<Subscriber>, channel: ByteString, items: ByteString[]): number {
    const frames: Partial<Record<Protocol, ByteString>> = {};
    let count = 0;
    for (const client of clients) {
      if (!this.mayRead(client, channel)) continue;
      client.link.push((frames[client.protocol] ??= encodePush(items, client.protocol)));
      count++;
    }
    return count;
  }
}
