import { connect } from "nats";
import { encode, entriesMax, leaderOf, noValue, receive, subjects } from "./messages.js";

/** The client gives up when it has open calls and gets no answer for this long, since nothing is ever sent again. */
const silenceMsMax = 10_000;

/** The floor store's only client. In each turn of the event loop it sends a node one message of puts and one of gets. */
export class FloorClient {
  #nats;
  #lastCall = 0;
  #open = new Map();
  #unsent = new Map();
  #heardAtMs = 0;
  #watchdog = setInterval(() => this.#failIfSilent(), 1000).unref();

  static async connect(url) {
    return new FloorClient(await connect({ servers: url, reconnect: false }));
  }

  constructor(nats) {
    this.#nats = nats;
    receive(nats, subjects.answers, ({ entries }) => {
      this.#heardAtMs = performance.now();
      for (const { call, value } of entries) {
        this.#open.get(call)?.resolve(value);
        this.#open.delete(call);
      }
    });
  }

  put(partition, key, text) {
    return this.#call(subjects.puts(leaderOf(partition)), partition, key, Buffer.from(text));
  }

  /** Gives the value's bytes, which are empty if the key is absent. */
  get(partition, key) {
    return this.#call(subjects.gets(leaderOf(partition)), partition, key, noValue);
  }

  async stop() {
    clearInterval(this.#watchdog);
    await this.#nats.close();
  }

  #call(subject, partition, key, value) {
    const call = ++this.#lastCall;
    if (this.#open.size === 0) this.#heardAtMs = performance.now();
    if (this.#unsent.size === 0) setImmediate(() => this.#send());
    if (!this.#unsent.has(subject)) this.#unsent.set(subject, []);
    this.#unsent.get(subject).push({ call, partition, slot: 0, key, value });
    return new Promise((resolve, reject) => this.#open.set(call, { resolve, reject }));
  }

  #send() {
    if (this.#nats.isClosed()) return;
    for (const [subject, entries] of this.#unsent)
      while (entries.length > 0) this.#nats.publish(subject, encode(entries.splice(0, entriesMax)));
    this.#unsent.clear();
  }

  #failIfSilent() {
    if (performance.now() - this.#heardAtMs < silenceMsMax) return;
    for (const { reject } of this.#open.values()) reject(new Error("the floor store has stopped answering"));
    this.#open.clear();
  }
}
