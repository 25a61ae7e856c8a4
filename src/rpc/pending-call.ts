import type { PolicyChoices } from "../model/policy.js";
import { errorOf, OutcomeUnknownError, type DPaxosError, type ErrorCode } from "../base/errors.js";
import type { RestorePiece, KeyRange, Transaction } from "../kv/commands.js";
import { sizeOfTransaction, sizeOfEntries } from "../kv/limits.js";
import type { Answer, Order, RequestOf } from "../wire/requests.js";

/** What a caller wants of a partition, without what routing and retries add. */
export type Work =
  | ({ type: "write" } & Transaction)
  | Pick<RequestOf<"read">, "type" | "checks" | "ops">
  | { type: "list"; range: KeyRange }
  | Omit<RequestOf<"watch">, "partition">
  | ({ type: "load" } & RestorePiece)
  | { type: "export" }
  | { type: "conform"; epoch: number }
  | { type: "destroy" }
  | Omit<RequestOf<"describe">, "partition">
  | { type: "verify"; ticket: string }
  | { type: "order"; ticket: string; order: Order };

export interface PendingCallOptions {
  timeoutMs: number;
  /** Whether any copy may answer. */
  stale?: boolean;
  /** The policy to create the partition with, if it does not exist. Without one, the answer is then `absent`. */
  create?: PolicyChoices;
  /** False keeps the leader from counting the call as use of the partition. */
  follow?: boolean;
}

export type Done = (result: Answer | DPaxosError, job: PendingCall) => void;

function weightOfWork(work: Work): number {
  if (work.type === "write" || work.type === "read") return sizeOfTransaction(work);
  return work.type === "load" ? sizeOfEntries(work.entries) : work.type === "watch" ? 0 : 256;
}

/** One call, from its start to its one result, over any number of attempts. */
export class PendingCall {
  readonly work: Work;
  /** 0 for a watch, which stands in no queue and so takes no room from other calls. */
  readonly bytes: number;
  readonly timeoutMs: number;
  readonly deadlineMs: number;
  readonly create: PolicyChoices | undefined;
  /** Whether this call made the partition. */
  created = false;
  /** Rule 13: fixed at a write's first send. */
  once: { sequence: number; stamp: number } | undefined;
  /** What the leader would take, after it has refused a stamp. */
  stampOffered: number | undefined;
  /** Whether an attempt is on its way, and whether an earlier one may yet take, or have taken, effect. */
  inFlight = false;
  doubtful = false;
  unanswered = 0;
  /** What stood in the way last, to be reported if time runs out. */
  obstacle: { code: ErrorCode; message: string } | undefined;
  readonly #follows: boolean;
  #done: Done | undefined;

  constructor(
    work: Work,
    { timeoutMs, create, follow = true, stale = false }: PendingCallOptions,
    nowMs: number,
    done: Done,
  ) {
    this.work = work;
    this.bytes = weightOfWork(work);
    this.timeoutMs = timeoutMs;
    this.deadlineMs = nowMs + timeoutMs;
    this.create = create;
    this.#follows = follow && !stale;
    this.#done = done;
  }

  get ended(): boolean {
    return this.#done === undefined;
  }

  /** The `follow` field of the next attempt. One that went unanswered may have been counted, and a call counts once. */
  get follow(): false | undefined {
    return this.#follows && this.unanswered === 0 ? undefined : false;
  }

  get changesState(): boolean {
    return ["write", "destroy", "load", "order"].includes(this.work.type);
  }

  finish(result: Answer | DPaxosError): void {
    const done = this.#done;
    this.#done = undefined;
    done?.(result, this);
  }

  /** Rule 13: once an attempt has gone unanswered, every failure of a write is an unknown outcome. */
  fail(code: ErrorCode, message: string): void {
    if (this.ended) return;
    const unknown = this.changesState && (this.doubtful || this.inFlight);
    const what = this.work.type === "order" ? "it may still be carried out" : "the write may have been applied";
    this.finish(unknown ? new OutcomeUnknownError(`${message}; ${what}`) : errorOf(code, message));
  }

  expire(): void {
    const { code, message } = this.obstacle ?? { code: "UNAVAILABLE", message: "no answer came" };
    this.fail(code, `gave up after ${this.timeoutMs} ms: ${message}`);
  }
}
