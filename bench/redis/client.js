import { command } from "./connection.js";

/** One replica and the primary are two of three, as for the other stores. */
const waitForReplica = command("WAIT", "1", "10000");

/**
 * Sends the calls of each turn of the event loop as one pipeline, with one `WAIT` after it if it writes. A `WAIT`
 * blocks its connection, so there are several, and calls gather while all are in use.
 */
export class RedisClient {
  #idle;
  #unsent = [];

  constructor(connections) {
    this.#idle = [...connections];
  }

  put(key, value) {
    return this.#call(command("SET", key, value), true);
  }

  get(key) {
    return this.#call(command("GET", key), false);
  }

  #call(text, isWrite) {
    if (this.#unsent.length === 0) setImmediate(() => this.#send());
    return new Promise((resolve, reject) => this.#unsent.push({ text, isWrite, resolve, reject }));
  }

  async #send() {
    if (this.#unsent.length === 0 || this.#idle.length === 0) return;
    const connection = this.#idle.pop();
    const calls = this.#unsent.splice(0);
    const commands = calls.map(({ text }) => text);
    const writes = calls.some(({ isWrite }) => isWrite);
    if (writes) commands.push(waitForReplica);
    try {
      const replies = await connection.send(commands);
      if (writes && replies.at(-1) === "0") throw new Error("no replica of Redis has acknowledged the writes");
      calls.forEach(({ resolve }, index) => resolve(replies[index]));
    } catch (error) {
      for (const { reject } of calls) reject(error);
    }
    this.#idle.push(connection);
    if (this.#unsent.length > 0) setImmediate(() => this.#send());
  }
}
