import { ClosedError, DPaxosError, InvalidArgumentError } from "../errors.js";
import type { ByteString } from "../kv/byte-string.js";
import { callFields, checkFields, checkSignal, checkValue } from "./arguments.js";
import { Keeper } from "./keeper.js";
import type { Seat } from "./seat.js";
import type { Session } from "./session.js";
import type { CallOptions, GroupEvent, Value } from "./types.js";

/**
 * This client's place in a group. Every member reads the same messages and the same changes of membership, in the same
 * order, from the view in which it has joined to the one in which it has left. There is one reader for each member.
 */
export class Group implements AsyncIterable<GroupEvent>, AsyncDisposable {
  /** This member's name. */
  readonly member: string;
  readonly #session: Session;
  readonly #seat: Seat;
  readonly #keeper: Keeper;
  /** Aborts when the events cannot be read to their end. */
  readonly #broken = new AbortController();
  readonly #events: GroupEvent[] = [];
  #isLeaving = false;
  #isRead = false;

  /** Use `partition.join`. */
  constructor(session: Session, partition: ByteString, seat: Seat, names: { group: string; member: string }) {
    this.member = names.member;
    this.#session = session;
    this.#seat = seat;
    this.#keeper = new Keeper(session, partition, seat.held, `the place in group ${JSON.stringify(names.group)}`);
    this.signal.addEventListener("abort", () => {
      if (!this.#isLeaving) this.#broken.abort(this.signal.reason);
    });
  }

  /** Aborts when this member leaves, or before the others can see it removed. */
  get signal(): AbortSignal {
    return this.#keeper.signal;
  }

  /** Every member gets it, this one too. It fails with `CONFLICT` once this member is out. */
  async send(value: Value, options: CallOptions = {}): Promise<{ revision: number }> {
    const timeoutMs = this.#session.timeoutOf(checkFields("the options", options, callFields));
    return this.#session.perform(this.#seat.send(checkValue(value), timeoutMs), checkSignal(options));
  }

  /** The loop ends after the view without this member. If this fails, the others see the member go when its time is up. */
  async leave(options: CallOptions = {}): Promise<void> {
    const timeoutMs = this.#session.timeoutOf(checkFields("the options", options, callFields));
    this.#isLeaving = true;
    this.#keeper.stop(new ClosedError("this member has left the group"));
    try {
      await this.#session.perform(this.#seat.leave(timeoutMs), checkSignal(options));
    } catch (error) {
      this.#broken.abort(error);
      throw error;
    }
  }

  /** A loop that is left can be followed by another, which goes on from there. It throws if the place is lost. */
  async *[Symbol.asyncIterator](): AsyncGenerator<GroupEvent, void> {
    if (this.#isRead) throw new InvalidArgumentError("another loop is reading this group");
    this.#isRead = true;
    try {
      for (;;) {
        for (let event = this.#events.shift(); event; event = this.#events.shift()) yield event;
        const events = await this.#session.perform(this.#seat.next(), this.#broken.signal);
        if (!events) return;
        for (const event of events) this.#events.push(event);
      }
    } catch (error) {
      // A member that has missed events must not seem to the others to have had them.
      if (error instanceof DPaxosError) this.#keeper.stop(error);
      this.#broken.signal.throwIfAborted();
      throw error;
    } finally {
      this.#isRead = false;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.signal.aborted) await this.leave();
  }
}
