import type { ByteString } from "../../../base/byte-string.js";
import type { Logger } from "../../../base/environment.js";
import type { Argv } from "../../../kv/redis/command.js";
import { isError, isTagged, nullArray, type Reply } from "../../../kv/redis/reply.js";
import type { Executor } from "../executor.js";
import type { BlockingPop } from "./blocking-pop.js";

/** What a blocking command needs of its client. */
export interface BlockingClient {
  readonly user: string;
  readonly isGone: boolean;
  readonly executor: Pick<Executor, "listen">;
  readonly host: { readonly logger: Logger };
  unblock: ((reply: Reply) => void) | undefined;
  call(argv: Argv): Promise<Reply>;
}

/** A timer of 2^31 ms or more would fire at once. */
const timerMsMax = 2 ** 30;
/** How often putting an element back is tried, if each try is known to have had no effect. */
const undoTriesMax = 6;

const isEmptyReply = (reply: Reply): boolean => reply === null || (isTagged(reply) && reply.type === "nullArray");
const hasCode = (reply: Reply, codes: RegExp): boolean => isError(reply) && codes.test(reply.text);
/** The command had no effect, and may succeed later. */
const isTransient = (reply: Reply): boolean => hasCode(reply, /^TRYAGAIN /);

/**
 * One client's blocking command. It has at most one pop under way, and a timeout or a disconnect waits for that pop's
 * outcome. So an element that was taken is always either sent to the client or put back.
 */
export class Waiter {
  readonly client: BlockingClient;
  readonly pop: BlockingPop;
  /** By the wall clock, as other nodes compare it. */
  readonly sinceMs = Date.now();
  readonly reply: Promise<Reply>;
  isDone = false;
  readonly #deadlineMs: number;
  #resolve: (reply: Reply) => void = () => undefined;
  /** Settles when the last pop that was asked for has. */
  #turn: Promise<unknown> = Promise.resolve();
  #isEnding = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(client: BlockingClient, pop: BlockingPop) {
    this.client = client;
    this.pop = pop;
    this.#deadlineMs = performance.now() + pop.timeoutMs;
    this.reply = new Promise((resolve) => (this.#resolve = resolve));
  }

  /** Runs the command as the client has sent it. Anything but an empty reply ends the wait. */
  async tryFirst(argv: Argv): Promise<void> {
    const reply = await this.client.call(argv);
    if (!isEmptyReply(reply)) await this.#deliver(reply);
  }

  /** Pops from a key that has changed. After `passed` the next in line may try, and after `failed` all must try later. */
  tryKey(key: ByteString): Promise<"empty" | "passed" | "failed"> {
    return this.#inTurn(async () => {
      if (this.isDone || this.#isEnding) return "passed";
      const reply = await this.client.call(this.pop.onKey(key));
      if (isEmptyReply(reply)) return "empty";
      if (isTransient(reply)) return "failed";
      // A key that has become another type keeps the client waiting. A move's destination of another type does not.
      const isOtherType = hasCode(reply, /^WRONGTYPE /) && !(this.pop.isMove && (await this.#isList(key)));
      if (!isOtherType) await this.#deliver(reply);
      return "passed";
    });
  }

  startTimer(): void {
    const leftMs = this.#deadlineMs - performance.now();
    if (leftMs <= 0) this.end(nullArray);
    else if (leftMs < Infinity) this.#timer = setTimeout(() => this.startTimer(), Math.min(leftMs, timerMsMax));
  }

  /** Ends the wait with this reply, unless a pop that is under way brings an element. */
  end(reply: Reply): void {
    this.#isEnding = true;
    void this.#turn.then(() => this.#finish(reply));
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(step);
    this.#turn = result.catch(() => undefined);
    return result;
  }

  async #isList(key: ByteString): Promise<boolean> {
    const type = await this.client.call(["type", key]);
    return isTagged(type) && type.type === "status" && type.text === "list";
  }

  async #deliver(reply: Reply): Promise<void> {
    const undo = this.client.isGone ? this.pop.undo(reply) : undefined;
    if (undo) await this.#putBack(undo);
    this.#finish(undo ? nullArray : reply);
  }

  async #putBack(undo: Argv): Promise<void> {
    let result = await this.client.call(undo);
    for (let tries = 1; isTransient(result) && tries < undoTriesMax; tries++) result = await this.client.call(undo);
    if (isError(result)) {
      const [cause] = result.text.split(" ", 1);
      this.client.host.logger.warn({ cause }, "an element for a Redis client that has gone could not be put back");
    }
  }

  #finish(reply: Reply): void {
    this.isDone = true;
    clearTimeout(this.#timer);
    this.#resolve(reply);
  }
}
