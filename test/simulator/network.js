/** Every subscription leaves the sender open: the last token, or a client's two. */
function addressOf(subject) {
  const end = subject.lastIndexOf(".");
  return subject.slice(0, /^dpaxos\.(client|admin)/.test(subject) ? subject.lastIndexOf(".", end - 1) : end);
}

/** A stand-in for NATS. An endpoint is `{ name, zone, process }`, with `isClient` if it is one. */
export class Network {
  /** How likely a message is to be lost, to come twice, and to be held up for as much as `lateMsMax`. */
  weather = { loss: 0, duplication: 0, lateness: 0, lateMsMax: 0 };
  /** Called before each message leaves. */
  onPublish = () => undefined;
  /** For each sender's name, the names that its messages do not reach. */
  cuts = new Map();
  #scheduler;
  #chance;
  #options;
  #subscribers = new Map();

  /** `options` are `latencyMs(from, to)` and `payloadBytesMax`. */
  constructor(scheduler, chance, options) {
    this.#scheduler = scheduler;
    this.#chance = chance;
    this.#options = options;
  }

  busFor(endpoint) {
    return {
      payloadBytesMax: this.#options.payloadBytesMax,
      publish: (subject, payload) => this.#publish(endpoint, subject, payload),
      subscribe: (subject, receive, queue) => {
        const others = (this.#subscribers.get(addressOf(subject)) ?? []).filter(
          (other) => !other.endpoint.process.dead,
        );
        this.#subscribers.set(addressOf(subject), [...others, { endpoint, receive, queue }]);
      },
    };
  }

  /** Loses what the endpoints named in `senders` send to those in `receivers`. Returns a function that mends it. */
  cut(senders, receivers) {
    const pairs = senders.flatMap((from) => receivers.filter((to) => to !== from).map((to) => [from, to]));
    for (const [from, to] of pairs) this.cuts.set(from, (this.cuts.get(from) ?? new Set()).add(to));
    return () => pairs.forEach(([from, to]) => this.cuts.get(from)?.delete(to));
  }

  #publish(from, subject, payload) {
    if (payload.length > this.#options.payloadBytesMax) throw new Error(`${from.name} sent more than max_payload`);
    this.onPublish(from, subject);
    if (from.process.dead) return;
    const subscribers = this.#subscribers.get(addressOf(subject)) ?? [];
    for (const subscriber of subscribers[0]?.queue ? this.#oneOf(from, subscribers) : subscribers) {
      const to = subscriber.endpoint;
      if (to === from || to.process.dead || this.cuts.get(from.name)?.has(to.name)) continue;
      if (this.#chance.happens(this.weather.loss)) continue;
      this.#deliver(from, subscriber, subject, payload);
      // Neither TCP nor core NATS repeats a message, and a client's word that a write was not applied rests on that.
      if (!from.isClient && this.#chance.happens(this.weather.duplication))
        this.#deliver(from, subscriber, subject, payload, true);
    }
  }

  #deliver(from, { endpoint, receive }, subject, payload, isCopy = false) {
    const { lateness, lateMsMax } = this.weather;
    const lateMs = this.#chance.happens(isCopy ? 0.5 : lateness) ? lateMsMax * this.#chance.random() ** 2 : 0;
    const delayMs = this.#options.latencyMs(from, endpoint) + lateMs;
    this.#scheduler.after(delayMs, () => receive(subject, payload), endpoint.process);
  }

  /** A queue group's message goes to a member in the sender's zone if there is one. */
  #oneOf(from, subscribers) {
    const alive = subscribers.filter(({ endpoint }) => !endpoint.process.dead);
    const near = alive.filter(({ endpoint }) => endpoint.zone === from.zone);
    return alive.length === 0 ? [] : [this.#chance.pick(near.length > 0 ? near : alive)];
  }
}
