import type { PolicyChoices } from "../model/policy.js";
import { errorOf, OutcomeUnknownError, type DPaxosError, type ErrorCode } from "../base/errors.js";
import type { Linked } from "../base/linked-list.js";
import type { Guard, Step, Idempotency, RestorePiece, KeyRange, Transaction } from "../kv/commands.js";
import { sizeOfGuard, sizeOfStep } from "../kv/cost.js";
import { sizeOfTransaction, sizeOfEntries } from "../kv/limits.js";
import type { Answer, AdminOperation, RequestOf } from "../wire/requests.js";

/** The identity that a gateway's caller has given its write. It takes the place of this client's own (rule 13). */
export interface Origin {
  id: string;
  sequence: number;
  stamp: number;
  released: number;
}

/** What a call asks of a partition: a request without the fields that routing and retries add. */
export type CallBody =
  | ({ type: "write"; origin?: Origin; idempotency?: Idempotency } & Transaction)
  | Pick<RequestOf<"read">, "type" | "checks" | "ops" | "guard">
  | { type: "list"; range: KeyRange; guard?: Guard }
  | { type: "twoPhase"; step: Step }
  | Omit<RequestOf<"reserve">, "partition">
  /** This ends as soon as the client has a route, with `located`. */
  | { type: "locate" }
  | Omit<RequestOf<"watch">, "partition">
  | ({ type: "load" } & RestorePiece)
  | Omit<RequestOf<"export">, "partition">
  | { type: "conform"; epoch: number }
  | { type: "destroy" }
  | Omit<RequestOf<"describe">, "partition">
  | { type: "verify"; ticket: string }
  | { type: "order"; ticket: string; order: AdminOperation };

export interface PendingCallOptions {
  timeoutMs: number;
  /** Whether any copy may answer. */
  stale?: boolean;
  /** The policy to create the partition with, if it does not exist. Without one, the answer is then `absent`. */
  create?: PolicyChoices;
  /** False keeps the leader from counting the call as use of the partition. */
  follow?: boolean;
  /** The write's identity, from `RpcClient.reserveWrite`. A refused stamp then ends the call with `badStamp`. */
  writeId?: WriteId;
  /** Ends the call at the answer `unavailable`, unless an attempt may take effect. Its caller has a better way to retry. */
  endsIfUnavailable?: boolean;
}

/** Identifies a write across its attempts, for deduplication (rule 13). It links the open writes of one partition. */
export interface WriteId extends Linked<WriteId> {
  readonly sequence: number;
  readonly stamp: number;
  /** Set if the caller has reserved it, and so releases it too. */
  readonly isReserved?: true;
}

export type CallCallback = (result: Answer | DPaxosError, call: PendingCall) => void;

function estimateBodyBytes(body: CallBody): number {
  if (body.type === "read" && body.guard) return sizeOfTransaction(body) + sizeOfGuard(body.guard);
  if (body.type === "write" || body.type === "read") return sizeOfTransaction(body);
  if (body.type === "twoPhase") return sizeOfStep(body.step);
  return body.type === "load" ? sizeOfEntries(body.entries) : body.type === "watch" ? 0 : 256;
}

/** The state of one call, which may take any number of attempts and has exactly one result. */
export class PendingCall implements Linked<PendingCall> {
  /** The links of `OpenCalls`. */
  previous: PendingCall | undefined;
  next: PendingCall | undefined;
  readonly body: CallBody;
  /** The approximate size. It is 0 for a watch, which waits in no queue and so takes no room from other calls. */
  readonly bytes: number;
  readonly timeoutMs: number;
  readonly deadlineMs: number;
  readonly create: PolicyChoices | undefined;
  readonly endsIfUnavailable: boolean;
  /** Whether this call made the partition. */
  created = false;
  /** It is set when a write is first sent. */
  writeId: WriteId | undefined;
  /** The stamp that the leader offered when it refused the last one. */
  offeredStamp: number | undefined;
  isInFlight = false;
  /** Whether an earlier attempt may have taken effect, or may still do so. */
  mayTakeEffect = false;
  /** How often it has been sent, and the node that it was last sent to. */
  attempts = 0;
  node: string | undefined;
  unansweredAttempts = 0;
  /** Why the call has not succeeded so far. It is reported if the deadline passes. */
  lastFailure: { code: ErrorCode; message: string } | undefined;
  readonly #countsAsUse: boolean;
  #done: CallCallback | undefined;

  constructor(
    body: CallBody,
    { timeoutMs, create, follow = true, stale = false, writeId, endsIfUnavailable = false }: PendingCallOptions,
    nowMs: number,
    done: CallCallback,
  ) {
    this.body = body;
    this.bytes = estimateBodyBytes(body);
    this.timeoutMs = timeoutMs;
    this.deadlineMs = nowMs + timeoutMs;
    this.create = create;
    this.endsIfUnavailable = endsIfUnavailable;
    this.writeId = writeId;
    this.#countsAsUse = follow && !stale;
    this.#done = done;
  }

  get isFinished(): boolean {
    return this.#done === undefined;
  }

  /**
   * The `follow` field of the next attempt. It is false after an unanswered attempt, which the leader may have counted
   * already.
   */
  get follow(): false | undefined {
    return this.#countsAsUse && this.unansweredAttempts === 0 ? undefined : false;
  }

  get changesState(): boolean {
    return ["write", "destroy", "load", "order", "twoPhase"].includes(this.body.type);
  }

  finish(result: Answer | DPaxosError): void {
    const done = this.#done;
    this.#done = undefined;
    done?.(result, this);
  }

  /**
   * Ends the call with an error. That is `OUTCOME_UNKNOWN` for a write of which an attempt may take effect (rule 13).
   */
  fail(code: ErrorCode, message: string): void {
    if (this.isFinished) return;
    const unknown = this.changesState && (this.mayTakeEffect || this.isInFlight);
    const what = this.body.type === "order" ? "it may still be carried out" : "the write may have been applied";
    this.finish(unknown ? new OutcomeUnknownError(`${message}; ${what}`) : errorOf(code, message));
  }

  expire(): void {
    const { code, message } = this.lastFailure ?? { code: "UNAVAILABLE", message: "no answer came" };
    this.fail(code, `gave up after ${this.timeoutMs} ms: ${message}`);
  }
}
