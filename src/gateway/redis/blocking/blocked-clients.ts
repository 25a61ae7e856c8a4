import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../../../kv/redis/command.js";
import { RedisError } from "../../../kv/redis/errors.js";
import { nullArray, type Reply } from "../../../kv/redis/reply.js";
import type { Member } from "../../../node/member.js";
import type { RedisLimits } from "../port-limits.js";
import { describePop } from "./blocking-pop.js";
import { PeerWaiters } from "./peer-waiters.js";
import { Waiter, type BlockingClient } from "./waiter.js";
import { WaitingLine, yieldToPeers } from "./waiting-line.js";

/** Runs the blocking commands of one node. The partition knows nothing of them: they listen, and pop like any client. */
export class BlockedClients {
  readonly peers: PeerWaiters;
  count = 0;
  readonly #limits: RedisLimits;
  readonly #lines = new Map<ByteString, WaitingLine>();
  #keyCount = 0;

  constructor(limits: RedisLimits, member: () => Member | undefined) {
    this.#limits = limits;
    this.peers = new PeerWaiters(member, limits.blockedKeysMax);
  }

  async run(client: BlockingClient, argv: Argv): Promise<Reply> {
    const waiter = new Waiter(client, describePop(argv));
    const { keys } = waiter.pop;
    const { blockedKeysPerCommandMax, blockedKeysMax } = this.#limits;
    if (keys.length > blockedKeysPerCommandMax)
      throw new RedisError(`ERR a command may block on ${blockedKeysPerCommandMax} keys; name fewer`);
    // An element that has just been pushed is for those that wait already.
    await Promise.all(keys.flatMap((key) => this.#lines.get(key)?.serveFirst() ?? []));
    for (const key of keys) await yieldToPeers(this.peers, key, waiter);
    if (client.isGone) return nullArray;
    await waiter.tryFirst(argv);
    if (waiter.isDone) return waiter.reply;
    if (this.#keyCount + keys.length > blockedKeysMax)
      throw new RedisError(`TRYAGAIN clients are blocked on ${blockedKeysMax} keys at this node, which is the limit`);
    return this.#wait(waiter);
  }

  async #wait(waiter: Waiter): Promise<Reply> {
    const { client, pop } = waiter;
    if (client.isGone) return nullArray;
    const lines = pop.keys.map((key) => [key, this.#lines.get(key) ?? new WaitingLine(key, this.peers)] as const);
    this.count++;
    this.#keyCount += lines.length;
    client.unblock = (reply) => waiter.end(reply);
    for (const [key, line] of lines) {
      this.#lines.set(key, line);
      line.add(waiter);
    }
    waiter.startTimer();
    const reply = await waiter.reply;
    client.unblock = undefined;
    this.count--;
    this.#keyCount -= lines.length;
    for (const [key, line] of lines) {
      line.remove(waiter);
      if (line.isEmpty) this.#lines.delete(key);
    }
    return reply;
  }
}
