/** A subject without its sender, for which every subscription has a wildcard: the last token, or the last two for a client. */
function addressOf(subject) {
  const end = subject.lastIndexOf(".");
  return subject.slice(0, /^dpaxos\.(client|admin)/.test(subject) ? subject.lastIndexOf(".", end - 1) : end);
}

/** What NATS adds to a message's subject and payload. */
const overheadBytes = 16;

/** One direction of a link with a rate: one ordered stream, as a NATS gateway or a client's connection is. */
class Stream {
  bytesPerMs = Infinity;
  bytes = 0;
  /** The longest that any message has waited for those before it. */
  queueMsMax = 0;
  #freeAtMs = 0;

  /** Returns how long from `nowMs` it takes until the last byte has been sent. */
  carry(bytes, nowMs) {
    this.queueMsMax = Math.max(this.queueMsMax, this.#freeAtMs - nowMs);
    this.#freeAtMs = Math.max(this.#freeAtMs, nowMs) + bytes / this.bytesPerMs;
    this.bytes += bytes;
    return this.#freeAtMs - nowMs;
  }

  bytesCarriedBy(nowMs) {
    const waiting = this.bytesPerMs === Infinity ? 0 : Math.max(0, this.#freeAtMs - nowMs) * this.bytesPerMs;
    return this.bytes - waiting;
  }
}

/** A stand-in for NATS. An endpoint is `{ name, zone, process }`, with `isClient` if it is one. */
export class Network {
  /** How likely a message is to be lost, to come twice, and to be held up for as much as `lateMsMax`. */
  messageFaults = { loss: 0, duplication: 0, lateness: 0, lateMsMax: 0 };
  /** Called before each message leaves. */
  onPublish = () => undefined;
  /** For each sender's name, the names that its messages do not reach. */
  cuts = new Map();
  #scheduler;
  #random;
  #options;
  #subscribers = new Map();
  /** By sender, then by receiver. Each is a zone, or a client at one end and its zone at the other. */
  #streams = new Map();

  /** `options` are `latencyMs(from, to)` and `payloadBytesMax`. */
  constructor(scheduler, random, options) {
    this.#scheduler = scheduler;
    this.#random = random;
    this.#options = options;
  }

  busFor(endpoint) {
    const bytesReceived = () => this.streamOf(endpoint.zone, endpoint.name)?.bytesCarriedBy(this.#scheduler.nowMs);
    return {
      payloadBytesMax: this.#options.payloadBytesMax,
      get bytesReceived() {
        return bytesReceived();
      },
      publish: (subject, payload) => this.#publish(endpoint, subject, payload),
      subscribe: (subject, receive, queue) => {
        const others = (this.#subscribers.get(addressOf(subject)) ?? []).filter(
          (other) => !other.endpoint.process.dead,
        );
        this.#subscribers.set(addressOf(subject), [...others, { endpoint, receive, queue }]);
      },
    };
  }

  /** Loses what the endpoints named in `senders` send to those in `receivers`. Returns a function that restores those links. */
  cut(senders, receivers) {
    const pairs = senders.flatMap((from) => receivers.filter((to) => to !== from).map((to) => [from, to]));
    for (const [from, to] of pairs) this.cuts.set(from, (this.cuts.get(from) ?? new Set()).add(to));
    return () => pairs.forEach(([from, to]) => this.cuts.get(from)?.delete(to));
  }

  /**
   * Gives each direction between `a` and `b` a rate. They are two zones, or a client's name and its zone. Returns a
   * function that lifts the limit; what is queued by then still takes its time.
   */
  throttle(a, b, mbit) {
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      const stream = this.streamOf(from, to) ?? new Stream();
      this.#streams.set(from, (this.#streams.get(from) ?? new Map()).set(to, stream));
      stream.bytesPerMs = (mbit * 1000) / 8;
    }
    return () => this.throttle(a, b, Infinity);
  }

  /** Undefined for a link that has never had a rate. */
  streamOf(from, to) {
    return this.#streams.get(from)?.get(to);
  }

  /** Returns a function from an endpoint to the time that a message queues on its way there. It crosses to each zone only once. */
  #queueingOf(from, bytes) {
    const { nowMs } = this.#scheduler;
    const carry = (a, b, afterMs) => afterMs + (this.streamOf(a, b)?.carry(bytes, nowMs + afterMs) ?? 0);
    const msToZone = new Map([[from.zone, carry(from.name, from.zone, 0)]]);
    return ({ name, zone }) => {
      if (!msToZone.has(zone)) msToZone.set(zone, carry(from.zone, zone, msToZone.get(from.zone)));
      return carry(zone, name, msToZone.get(zone));
    };
  }

  #publish(from, subject, payload) {
    if (payload.length > this.#options.payloadBytesMax) throw new Error(`${from.name} sent more than max_payload`);
    this.onPublish(from, subject, payload);
    if (from.process.dead) return;
    const subscribers = this.#subscribers.get(addressOf(subject)) ?? [];
    const queueing = this.#streams.size > 0 && this.#queueingOf(from, subject.length + payload.length + overheadBytes);
    for (const subscriber of subscribers[0]?.queue ? this.#oneOf(from, subscribers) : subscribers) {
      const to = subscriber.endpoint;
      if (to === from || to.process.dead || this.cuts.get(from.name)?.has(to.name)) continue;
      if (this.#random.happens(this.messageFaults.loss)) continue;
      const queuedMs = queueing ? queueing(to) : 0;
      this.#deliver(from, subscriber, subject, payload, queuedMs);
      // Neither TCP nor core NATS repeats a message, and a client relies on that when it reports a write as not applied.
      if (!from.isClient && this.#random.happens(this.messageFaults.duplication))
        this.#deliver(from, subscriber, subject, payload, queuedMs, true);
    }
  }

  #deliver(from, { endpoint, receive }, subject, payload, queuedMs, isCopy = false) {
    const { lateness, lateMsMax } = this.messageFaults;
    const lateMs = this.#random.happens(isCopy ? 0.5 : lateness) ? lateMsMax * this.#random.next() ** 2 : 0;
    const delayMs = this.#options.latencyMs(from, endpoint) + queuedMs + lateMs;
    this.#scheduler.after(delayMs, () => receive(subject, payload), endpoint.process);
  }

  /** A queue group's message goes to a member in the sender's zone if there is one. */
  #oneOf(from, subscribers) {
    const alive = subscribers.filter(({ endpoint }) => !endpoint.process.dead);
    const near = alive.filter(({ endpoint }) => endpoint.zone === from.zone);
    return alive.length === 0 ? [] : [this.#random.pick(near.length > 0 ? near : alive)];
  }
}
