import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Command, KeyRange, Transaction } from "../../kv/commands.js";
import { hasDueHistory, hasDueKeys, inlineFromOf, type Head } from "../../kv/head.js";
import { limits, reservedPrefix } from "../../kv/limits.js";
import type { StateMachine } from "../../kv/state-machine.js";
import type { Replication } from "../../paxos/replication.js";
import type { Answer } from "../../wire/requests.js";
import type { CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import type { PartitionTime } from "./partition-time.js";
import { answerFromState, type QueryContext } from "./queries.js";
import type { Writes } from "./writes.js";

type Context = QueryContext & Pick<PartitionContext, "now" | "clusterVersion" | "background">;

/** Locks and groups change hands when a key expires, so during a backlog their reserved keys are checked this often. */
const reservedEveryMs = 500;
const reservedRange: KeyRange = { start: reservedPrefix, end: prefixEnd(reservedPrefix), limit: 1000, reverse: false };
/** Removing a key touches three rows: it reads the key's row, and removes that row and the key's expiry row. */
const rowsPerKey = 3;
/** A placeholder that tells a finished lookup from the errors that `answerFromState` can return. It is never sent. */
const lookupDone: Answer = { type: "pending" };

type Read = CallOf<"read" | "list">;

interface WaitingRead {
  call: Read;
  /** The partition's time when the call arrived. `keys` were due by then, and the call would see them. */
  timeMs: number;
  keys: ByteString[];
}

export interface ExpiryParts {
  replication: Replication;
  machine: StateMachine;
  writes: Pick<Writes, "propose">;
  time: PartitionTime;
}

/** Whether the state has keys or changes that expire, or values to move, so that its leader needs an `Expiry`. */
export function needsExpiry(head: Head): boolean {
  return head.nextExpiryMs !== null || head.history.dueMs !== undefined || inlineFromOf(head) !== undefined;
}

/**
 * Removes expired keys at the leader (rule 15). Keys expire by the time of a slot, so the leader commits a slot when a
 * key is due. A read that would see such a key waits until the key is gone, and other calls do not wait. A backlog is
 * removed in the background, one slot at a time. Background slots also move the large values that version 1 stored
 * inline into rows of their own.
 */
export class Expiry {
  readonly #context: Context;
  readonly #parts: ExpiryParts;
  readonly #serve: (call: Read) => void;
  #waiting: WaitingRead[] = [];
  /** The reads whose keys the slot in flight removes. */
  #inFlight: WaitingRead[] = [];
  #proposedSlot = 0;
  /** How many rows the background budget has granted, or "asked" while a grant is awaited. */
  #grantedRows: number | "asked" = 0;
  #reservedAtMs = -Infinity;

  constructor(context: Context, parts: ExpiryParts, serve: (call: Read) => void) {
    this.#context = context;
    this.#parts = parts;
    this.#serve = serve;
  }

  get isIdle(): boolean {
    const isWaiting = this.#waiting.length > 0 || this.#inFlight.length > 0 || this.#grantedRows === "asked";
    return !isWaiting && this.#parts.machine.head.slot >= this.#proposedSlot;
  }

  /** Serves the call once every key that is due now, and that it would see, is gone. */
  submit(call: Read): void {
    const { machine, time } = this.#parts;
    if (machine.head.nextExpiryMs === null) this.#serve(call);
    else this.#serveOrWait(call, time.nowMs);
  }

  advance(): void {
    const { replication, machine, writes, time } = this.#parts;
    if (machine.head.slot < this.#proposedSlot) return;
    if (this.#inFlight.length > 0) {
      // If the clock has been set back since a call came, it is not kept waiting for the time that it saw.
      const { nowMs } = time;
      for (const { call, timeMs } of this.#inFlight.splice(0)) this.#serveOrWait(call, Math.min(timeMs, nowMs));
    }
    if (!replication.hasAppliedInherited || !replication.hasRoom) return;
    const commands = this.#waiting.length > 0 ? this.#forWaiting() : this.#forBackground();
    if (commands) this.#proposedSlot = writes.propose(commands);
  }

  release(answer: Answer): void {
    for (const { call } of [...this.#inFlight.splice(0), ...this.#waiting.splice(0)]) call.answer(answer);
  }

  #serveOrWait(call: Read, timeMs: number): void {
    const { request } = call;
    const keys = this.#dueKeys(request.type === "read" ? request : request.range, timeMs);
    call.enter?.(Array.isArray(keys) && keys.length > 0 ? "expiry" : "serve");
    if (!Array.isArray(keys)) call.answer(keys);
    else if (keys.length > 0) this.#waiting.push({ call, timeMs, keys });
    else this.#serve(call);
  }

  /** The due keys among those that a read touches. Returns an error answer instead if the state cannot be read now. */
  #dueKeys(touched: Transaction | KeyRange, timeMs: number): ByteString[] | Answer {
    const { machine } = this.#parts;
    let keys: ByteString[] = [];
    if (!hasDueKeys(machine.head, timeMs)) return keys;
    const lookUp = (): Answer => {
      keys = machine.dueKeys(touched, timeMs);
      return lookupDone;
    };
    const answer = answerFromState(this.#context, lookUp, machine.work);
    return answer === lookupDone ? keys : answer;
  }

  #forWaiting(): Command[] {
    const keys: ByteString[] = [];
    let count = 0;
    for (const waiting of this.#waiting) {
      if (keys.length >= limits.pageEntries) break;
      keys.push(...waiting.keys);
      count++;
    }
    this.#inFlight = this.#waiting.splice(0, count);
    // At version 1 any slot removes the keys that are due, the earliest first.
    return this.#context.clusterVersion < 2 ? [] : [{ type: "expire", keys, count: 0 }];
  }

  /**
   * The commands of a slot that is needed though no read waits, or undefined if none is. An empty list still advances
   * the partition's time.
   */
  #forBackground(): Command[] | undefined {
    const { machine, time } = this.#parts;
    const { head } = machine;
    const isFirstVersion = this.#context.clusterVersion < 2;
    if (head.nextExpiryMs !== null) {
      // At version 1 writes wait for a backlog, so it is removed at full speed.
      const hasBacklog = !isFirstVersion && hasDueKeys(head, head.timeMs);
      if (time.isUnshared || (!hasBacklog && hasDueKeys(head, time.nowMs))) return [];
      if (hasBacklog) {
        const count = Math.ceil(this.#takeRows() / rowsPerKey);
        return count > 0 ? [{ type: "expire", keys: this.#dueReservedKeys(), count }] : undefined;
      }
    }
    if (head.history.dueMs !== undefined && hasDueHistory(head, time.nowMs)) return [];
    const count = isFirstVersion || head.tombstone || inlineFromOf(head) === undefined ? 0 : this.#takeRows();
    return count > 0 ? [{ type: "moveValues", count }] : undefined;
  }

  /**
   * Takes the rows that the background budget has granted. If there are none, asks for some, and `advance` runs when
   * they are granted.
   */
  #takeRows(): number {
    const rows = this.#grantedRows;
    if (rows === "asked") return 0;
    this.#grantedRows = rows > 0 ? 0 : "asked";
    if (rows > 0) return rows;
    // The step proposes nothing itself, as this leader's term may have ended by then.
    this.#context.background((budget) => {
      this.#grantedRows = Math.max(1, budget.rows);
      budget.spend(budget.rows, budget.bytes);
    });
    return 0;
  }

  #dueReservedKeys(): ByteString[] {
    const nowMs = this.#context.now();
    if (nowMs - this.#reservedAtMs < reservedEveryMs) return [];
    this.#reservedAtMs = nowMs;
    const keys = this.#dueKeys(reservedRange, this.#parts.time.nowMs);
    return Array.isArray(keys) ? keys : [];
  }
}
