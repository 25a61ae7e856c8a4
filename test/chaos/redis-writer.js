import { setTimeout as sleep } from "node:timers/promises";
import { connectResp } from "../redis/resp-client.js";

/** The errors that say that nothing was applied. */
const refusal = /^-(TRYAGAIN|CLUSTERDOWN|MOVED|ASK|LOADING) /;

/**
 * Sends `INCR` and `RPUSH` to two keys of its own, one command at a time, and never repeats one. After any failure it goes
 * on at the next of `ports`. It works on a Redis Cluster too.
 */
export class RedisWriter {
  #ports;
  #keys;
  #timeoutMs;
  #turn = 0;
  #connection;
  #increments = { acknowledged: 0, unknown: 0, last: 0, lost: 0 };
  /** The outcome of each element's push. The element is the index. */
  #pushes = [];

  constructor({ ports, prefix, timeoutMs }) {
    this.#ports = ports;
    this.#keys = { counter: `${prefix}counter`, list: `${prefix}list` };
    this.#timeoutMs = timeoutMs;
  }

  /** Returns the two outcomes, each `ok`, `UNAVAILABLE` or `OUTCOME_UNKNOWN`. */
  async write() {
    const increments = this.#increments;
    const { outcome, reply } = await this.#call("INCR", this.#keys.counter);
    if (outcome === "OUTCOME_UNKNOWN") increments.unknown++;
    if (outcome === "ok") {
      increments.acknowledged++;
      increments.lost += Math.max(0, increments.last + 1 - Number(reply.slice(1)));
      increments.last = Number(reply.slice(1));
    }
    this.#pushes.push((await this.#call("RPUSH", this.#keys.list, this.#pushes.length)).outcome);
    return [outcome, this.#pushes.at(-1)];
  }

  moveOn() {
    this.close();
    this.#turn++;
  }

  /** Compares the store with what it has acknowledged. `surplus` are writes applied twice, or although they were refused. */
  async audit() {
    const { acknowledged, unknown, last, lost } = this.#increments;
    const counter = Number((await this.#read("GET", this.#keys.counter)).slice(1)) || 0;
    const list = [];
    for (let page; (page = await this.#read("LRANGE", this.#keys.list, list.length, list.length + 9999)).length > 1;)
      list.push(...page.slice(1).map((element) => Number(element.slice(1))));
    const [pushes, present] = [this.#pushes, new Set(list)];
    const count = (outcome) => pushes.filter((each) => each === outcome).length;
    const inOrder = list.filter((element) => pushes[element] === "ok");
    const allowed = [...present].filter((element) => pushes[element] !== "UNAVAILABLE");
    return {
      acknowledged: acknowledged + count("ok"),
      unknown: unknown + count("OUTCOME_UNKNOWN"),
      lost: lost + Math.max(0, last - counter) + count("ok") - new Set(inOrder).size,
      surplus: Math.max(0, counter - acknowledged - unknown) + list.length - allowed.length,
      reordered: inOrder.filter((element, index) => element < inOrder[index - 1]).length,
    };
  }

  close() {
    this.#connection?.close();
    this.#connection = undefined;
  }

  async #read(...argv) {
    for (const deadline = performance.now() + 90_000; performance.now() < deadline;) {
      const { outcome, reply } = await this.#call(...argv);
      if (outcome === "ok") return reply;
    }
    throw new Error(`no node answers ${argv.join(" ")}`);
  }

  async #call(...argv) {
    this.#connection ??= await connectResp(this.#ports[this.#turn % this.#ports.length]).catch(() => undefined);
    const timer = setTimeout(() => this.close(), this.#timeoutMs);
    const reply = (await this.#connection?.call(...argv).catch(() => "-OUTCOMEUNKNOWN ")) ?? "-TRYAGAIN ";
    clearTimeout(timer);
    if (reply[0] !== "-") return { outcome: "ok", reply };
    this.moveOn();
    await sleep(20);
    if (refusal.test(reply)) return { outcome: "UNAVAILABLE" };
    if (reply.startsWith("-OUTCOMEUNKNOWN ")) return { outcome: "OUTCOME_UNKNOWN" };
    throw new Error(`${argv.join(" ")} is answered with ${reply}`);
  }
}
