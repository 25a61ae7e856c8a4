import { DPaxosError, errorOf, LimitExceededError, OutcomeUnknownError } from "../base/errors.js";
import { checkObject, checkSignal, checkTimeout } from "../sdk/basic-arguments.js";
import type { CallOptions } from "../sdk/types.js";
import type { Connection } from "./connection.js";
import { errorIn, fieldsIn, fieldsJson, type Fields } from "./json.js";
import type { Link } from "./link.js";
import { socketLimits } from "./protocol.js";
import { SeenRevisions } from "./seen-revisions.js";
import { SendWindow } from "./send-window.js";
import { backoffMs, isPassing, Waits } from "./waiting.js";

/** The longest deadline that a node takes. */
export const attemptMsMax = 600_000;

/** One write, as all its attempts share it. */
interface Write {
  readonly partition: string;
  /** Set at the first attempt. */
  identity?: { sequence: number; stamp: number } | undefined;
  /** The stamp that a node has offered when it refused the last one. */
  offeredStamp?: number;
  /** Whether an attempt may have taken effect, or may still do so. */
  isInDoubt: boolean;
}

/**
 * Sends calls, and sends them again until they have a result or their deadline passes. Every attempt of a write carries the
 * same sequence number and stamp, so it takes effect once, whichever nodes the attempts go through (rule 13).
 */
export class Calls {
  readonly connection: Connection;
  readonly seen = new SeenRevisions();
  readonly #window = new SendWindow();
  /** By partition: the sequence numbers of the writes without a result, lowest first. */
  readonly #openWrites = new Map<string, Set<number>>();
  #sequence = 0;

  constructor(connection: Connection) {
    this.connection = connection;
  }

  timeoutOf(options: CallOptions): number {
    return checkTimeout(checkObject("the options", options).timeoutMs ?? this.connection.settings.timeoutMs);
  }

  /** Throws if the client is closed or the signal has aborted. */
  checkOpen(options: CallOptions): void {
    const waits = new Waits(this.connection.closed, checkSignal(options));
    waits.end();
    waits.check();
  }

  /** Starts one deadline for a call of several steps. The returned function gives a step's options, with the time left. */
  shareDeadline(options: CallOptions): () => CallOptions & { timeoutMs: number } {
    const deadlineMs = performance.now() + this.timeoutOf(options);
    return () => ({ ...options, timeoutMs: Math.max(1, Math.ceil(deadlineMs - performance.now())) });
  }

  /** Resolves once a node has answered. */
  connect(options: CallOptions): Promise<unknown> {
    return this.#retry(options, (waits) => waits.for(this.connection.open()));
  }

  /** Resolves with the call's result. `writesTo` names the partition if the call is a write, and is empty for one across partitions. */
  async run(fields: Fields, options: CallOptions, writesTo?: string): Promise<unknown> {
    const body = fieldsJson(fields);
    if (body.length > socketLimits.messageBytes / 4 && new Blob([body]).size > socketLimits.messageBytes - 1024)
      throw new LimitExceededError(`the call has over ${socketLimits.messageBytes} bytes as JSON; split it`);
    const write = writesTo === undefined ? undefined : { partition: writesTo, isInDoubt: false };
    const deadlineMs = performance.now() + this.timeoutOf(options);
    const turn = this.#window.enter(body.length);
    let answered: Promise<unknown> = Promise.resolve();
    try {
      return await this.#retry(options, async (waits) => {
        await waits.for(turn.entered);
        const link = await waits.for(this.connection.open());
        if (link.error) throw link.error;
        waits.check();
        return waits.for((answered = this.#attempt(link, body, Math.max(1, deadlineMs - performance.now()), write)));
      });
    } catch (error) {
      if (!write?.isInDoubt || !(error instanceof DPaxosError)) throw error;
      const message = error.message.replace(
        /(; the write may have been applied)?$/,
        "; the write may have been applied",
      );
      throw new OutcomeUnknownError(message, { cause: error });
    } finally {
      if (write) this.#release(write);
      // The node counts a call until it has answered, even one that was given up here.
      answered.then(turn.leave, turn.leave);
    }
  }

  async #retry<T>(options: CallOptions, attempt: (waits: Waits) => Promise<T>): Promise<T> {
    const timeoutMs = this.timeoutOf(options);
    const waits = new Waits(this.connection.closed, checkSignal(options));
    let last: DPaxosError | undefined;
    waits.endAfter(timeoutMs, () => {
      const cause = last?.message.replace(/gave up after \d+ ms: /, "") ?? "no answer came";
      return errorOf(
        last?.code === "OVERLOADED" ? last.code : "UNAVAILABLE",
        `gave up after ${timeoutMs} ms: ${cause}`,
      );
    });
    try {
      for (let failures = 0; ; failures++) {
        try {
          return await attempt(waits);
        } catch (error) {
          if (waits.reason || !(error instanceof DPaxosError) || !isPassing(error) || error instanceof ResultLostError)
            throw error;
          last = error;
          await waits.sleep(backoffMs(Math.min(failures, 3)));
        }
      }
    } finally {
      waits.end();
    }
  }

  async #attempt(link: Link, body: string, leftMs: number, write: Write | undefined): Promise<unknown> {
    // The node's deadline is a little earlier, so that its answer, which knows the cause, arrives in time.
    const timeoutMs = Math.min(Math.ceil(Math.max(leftMs / 2, leftMs - link.rttMs - 150)), attemptMsMax);
    const wasInDoubt = write?.isInDoubt ?? false;
    const once = write && this.#identify(write, link);
    if (write) write.isInDoubt = true;
    const { result, error } = await link.request(`${body},${fieldsJson({ timeoutMs, once })}`);
    if (!error) return result;
    const [failure, { stamp }] = [errorIn(error), fieldsIn(error)];
    if (write) write.isInDoubt = wasInDoubt || failure.code === "OUTCOME_UNKNOWN";
    if (write && typeof stamp === "number") {
      if (wasInDoubt) throw new ResultLostError(failure.message);
      // Every attempt so far was refused, so the write can start afresh.
      this.#release(write);
      write.offeredStamp = stamp;
    }
    if (failure.code === "UNAVAILABLE" || failure.code === "CLOSED") link.probe().catch(() => undefined);
    throw failure;
  }

  #identify(write: Write, link: Link): Fields {
    const open = this.#openWrites.get(write.partition) ?? new Set<number>();
    write.identity ??= { sequence: ++this.#sequence, stamp: write.offeredStamp ?? link.timeMs };
    this.#openWrites.set(write.partition, open.add(write.identity.sequence));
    // The partition may discard this client's results for lower sequence numbers.
    const [released] = open;
    return { sequence: write.identity.sequence, stamp: write.identity.stamp, released, resent: write.isInDoubt };
  }

  #release(write: Write): void {
    const open = this.#openWrites.get(write.partition);
    if (write.identity) open?.delete(write.identity.sequence);
    if (open?.size === 0) this.#openWrites.delete(write.partition);
    write.identity = undefined;
  }
}

/** No later attempt can find out whether the write was applied. */
class ResultLostError extends OutcomeUnknownError {}
