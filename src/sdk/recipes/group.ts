import { ClosedError, ConflictError, DPaxosError, InvalidArgumentError } from "../../base/errors.js";
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { callFields, checkFields, checkSignal, checkValue, checkFollow } from "../arguments.js";
import { rethrowInPartition } from "../error-context.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import { KeepAlive } from "./keep-alive.js";
import { stoppable } from "../stoppable.js";
import { GroupMember, type JoinRequest } from "./group-member.js";
import type { Session } from "../session.js";
import type { CallOptions, GroupEvent, Value } from "../types.js";

/**
 * This client's membership of a group, from `partition.join`. Iterate over it to read the group's events.
 *
 * Every member reads the same messages and changes of membership in the same order, from the view in which it joined to
 * the view in which it left. Only one loop may read at a time.
 */
export class Group implements AsyncIterable<GroupEvent>, AsyncDisposable {
  /** This member's name. */
  readonly member: string;
  readonly #session: Session;
  readonly #membership: GroupMember;
  readonly #keepAlive: KeepAlive;
  /** Aborts when the events cannot be read to their end. */
  readonly #readFailure = new AbortController();
  readonly #events: GroupEvent[] = [];
  #hasReader = false;

  /** Internal: use `partition.join`. Renewal starts in the step that joins, so a `close` cannot miss it. */
  static *join(session: Session, rpc: DataRpc, partition: ByteString, request: JoinRequest): Task<Group> {
    const membership = yield* GroupMember.join(rpc, partition, request, session.scheduleCleanup);
    return new Group(session, rpc, partition, membership, request);
  }

  private constructor(
    session: Session,
    rpc: DataRpc,
    partition: ByteString,
    membership: GroupMember,
    { group, member }: JoinRequest,
  ) {
    this.member = fromByteString(member);
    this.#session = session;
    this.#membership = membership;
    this.#keepAlive = new KeepAlive(session, {
      rpc,
      partition,
      lease: membership.lease,
      label: `the place in group ${JSON.stringify(fromByteString(group))}`,
      remove: (timeoutMs, follow) => membership.leave(timeoutMs, follow),
    });
    const { signal } = this;
    const handleLoss = (): void => {
      if (!this.#keepAlive.isReleased) this.#readFailure.abort(signal.reason);
    };
    if (signal.aborted) handleLoss();
    else signal.addEventListener("abort", handleLoss);
  }

  /** Aborts when this member leaves or loses its membership, and before the others can see it removed. */
  get signal(): AbortSignal {
    return this.#keepAlive.signal;
  }

  /** Sends a message to every member, this one included. Fails with `CONFLICT` once this member is out of the group. */
  send(value: Value, options: CallOptions = {}): Promise<{ revision: number }> {
    return this.#send(value, options).catch((error: unknown) => rethrowInPartition(this.#keepAlive.partition, error));
  }

  /**
   * Leaves the group. The loop ends after the first view without this member. If the call fails, the others see the
   * member leave when its `ttlMs` has passed.
   */
  async leave(options: CallOptions = {}): Promise<void> {
    try {
      await this.#keepAlive.release("this member has left the group", options);
    } catch (error) {
      if (this.signal.aborted) this.#readFailure.abort(error);
      throw error;
    }
  }

  /**
   * Reads the events. After a loop has exited, another continues where it stopped. It throws if the membership is lost.
   */
  [Symbol.asyncIterator](): AsyncGenerator<GroupEvent, void> {
    const loopExit = new AbortController();
    return stoppable(this.#loop(loopExit.signal), () => loopExit.abort());
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.signal.aborted) await this.leave();
  }

  async #send(value: Value, options: CallOptions): Promise<{ revision: number }> {
    const session = this.#session;
    const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
    const bytes = checkValue(value);
    session.checkOpen(options);
    // The member's key may outlive the signal briefly, but a member that was told that it is out must not send.
    if (this.signal.aborted)
      throw new ConflictError("this member is no longer in the group", { cause: this.signal.reason });
    return session.perform(this.#membership.send(bytes, timeoutMs, checkFollow(options)), checkSignal(options));
  }

  async *#loop(loopExit: AbortSignal): AsyncGenerator<GroupEvent, void> {
    if (this.#hasReader) throw new InvalidArgumentError("another loop is reading this group");
    this.#hasReader = true;
    try {
      while (!loopExit.aborted) {
        const event = this.#events.shift();
        if (event) {
          yield event;
          continue;
        }
        const events = await this.#next(loopExit);
        if (!events) return;
        for (const each of events) this.#events.push(each);
      }
    } catch (error) {
      rethrowInPartition(this.#keepAlive.partition, error);
    } finally {
      this.#hasReader = false;
    }
  }

  async #next(loopExit: AbortSignal): Promise<GroupEvent[] | undefined> {
    let events: GroupEvent[] | undefined;
    try {
      events = await this.#session.perform(this.#membership.next(), this.#readFailure.signal, loopExit);
    } catch (error) {
      if (loopExit.aborted && error instanceof ClosedError) return undefined;
      // A member that has left and then closed its client needs neither more events nor an error.
      if (this.#keepAlive.isReleased && this.#session.isClosed) return undefined;
      // A member that has missed events is removed, so that the others do not assume that it has read them.
      if (error instanceof DPaxosError && !this.signal.aborted) this.#keepAlive.abandon(error);
      this.#readFailure.signal.throwIfAborted();
      throw error;
    }
    if (events || this.#keepAlive.isReleased) return events;
    // The events have shown this member's removal before a renewal noticed it.
    this.#keepAlive.abandon(new ConflictError("it has expired"));
    throw this.signal.reason;
  }
}
