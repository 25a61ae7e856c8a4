import { ClosedError, ConflictError, DPaxosError, InvalidArgumentError } from "../../base/errors.js";
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { callFields, checkFields, checkSignal, checkValue, checkFollow } from "../arguments.js";
import { rethrowIn } from "../error-context.js";
import type { DataCaller } from "../../rpc/data-calls.js";
import { KeepAlive } from "./keep-alive.js";
import { stoppable } from "../stoppable.js";
import { GroupMember, type Applicant } from "./group-member.js";
import type { Session } from "../session.js";
import type { CallOptions, GroupEvent, Value } from "../types.js";

/**
 * This client's place in a group. Every member reads the same messages and the same changes of membership, in the same
 * order, from the view in which it has joined to the one in which it has left. There is one reader for each member.
 */
export class Group implements AsyncIterable<GroupEvent>, AsyncDisposable {
  /** This member's name. */
  readonly member: string;
  readonly #session: Session;
  readonly #seat: GroupMember;
  readonly #keeper: KeepAlive;
  /** Aborts when the events cannot be read to their end. */
  readonly #broken = new AbortController();
  readonly #events: GroupEvent[] = [];
  #isRead = false;

  /** Use `partition.join`. The place is kept from the very step that wins it, so no `close` can come between. */
  static *join(session: Session, caller: DataCaller, partition: ByteString, applicant: Applicant): Task<Group> {
    const seat = yield* GroupMember.take(caller, partition, applicant, session.tidy);
    return new Group(session, caller, partition, seat, applicant);
  }

  private constructor(
    session: Session,
    caller: DataCaller,
    partition: ByteString,
    seat: GroupMember,
    { group, member }: Applicant,
  ) {
    this.member = fromByteString(member);
    this.#session = session;
    this.#seat = seat;
    this.#keeper = new KeepAlive(session, {
      caller,
      partition,
      held: seat.held,
      what: `the place in group ${JSON.stringify(fromByteString(group))}`,
      remove: (timeoutMs, follow) => seat.leave(timeoutMs, follow),
    });
    const { signal } = this;
    const lose = (): void => {
      if (!this.#keeper.isGivenUp) this.#broken.abort(signal.reason);
    };
    if (signal.aborted) lose();
    else signal.addEventListener("abort", lose);
  }

  /** Aborts when this member leaves, or before the others can see it removed. */
  get signal(): AbortSignal {
    return this.#keeper.signal;
  }

  /** Every member gets it, this one too. It fails with `CONFLICT` once this member is out. */
  send(value: Value, options: CallOptions = {}): Promise<{ revision: number }> {
    return this.#send(value, options).catch((error: unknown) => rethrowIn(this.#keeper.partition, error));
  }

  /** The loop ends after the view without this member. If this fails, the others see the member go when its time is up. */
  async leave(options: CallOptions = {}): Promise<void> {
    try {
      await this.#keeper.giveUp("this member has left the group", options);
    } catch (error) {
      if (this.signal.aborted) this.#broken.abort(error);
      throw error;
    }
  }

  /** A loop that is left can be followed by another, which goes on from there. It throws if the place is lost. */
  [Symbol.asyncIterator](): AsyncGenerator<GroupEvent, void> {
    const left = new AbortController();
    return stoppable(this.#loop(left.signal), () => left.abort());
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.signal.aborted) await this.leave();
  }

  async #send(value: Value, options: CallOptions): Promise<{ revision: number }> {
    const session = this.#session;
    const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
    const bytes = checkValue(value);
    session.checkOpen(options);
    // The key may outlast the signal a little, and a member that has been told that it is out must stay so.
    if (this.signal.aborted)
      throw new ConflictError("this member is no longer in the group", { cause: this.signal.reason });
    return session.perform(this.#seat.send(bytes, timeoutMs, checkFollow(options)), checkSignal(options));
  }

  async *#loop(left: AbortSignal): AsyncGenerator<GroupEvent, void> {
    if (this.#isRead) throw new InvalidArgumentError("another loop is reading this group");
    this.#isRead = true;
    try {
      while (!left.aborted) {
        const event = this.#events.shift();
        if (event) {
          yield event;
          continue;
        }
        const events = await this.#next(left);
        if (!events) return;
        for (const each of events) this.#events.push(each);
      }
    } catch (error) {
      rethrowIn(this.#keeper.partition, error);
    } finally {
      this.#isRead = false;
    }
  }

  async #next(left: AbortSignal): Promise<GroupEvent[] | undefined> {
    let events: GroupEvent[] | undefined;
    try {
      events = await this.#session.perform(this.#seat.next(), this.#broken.signal, left);
    } catch (error) {
      if (left.aborted && error instanceof ClosedError) return undefined;
      // One who has left and then closed the client wants no more events, and no error.
      if (this.#keeper.isGivenUp && this.#session.isClosed) return undefined;
      // A member that has missed events must not seem to the others to have had them.
      if (error instanceof DPaxosError && !this.signal.aborted) this.#keeper.abandon(error);
      this.#broken.signal.throwIfAborted();
      throw error;
    }
    if (events || this.#keeper.isGivenUp) return events;
    // The history has told of the removal before a renewal could.
    this.#keeper.abandon(new ConflictError("it has expired"));
    throw this.signal.reason;
  }
}
