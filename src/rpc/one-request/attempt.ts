/** One attempt at a transaction across partitions whose checks and operations are all known beforehand (rule 20). */
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { DPaxosError, errorOf, inPartition } from "../../base/errors.js";
import { forEachConcurrently, type Task } from "../../base/task.js";
import type { Check, Transaction } from "../../kv/commands.js";
import { evaluate } from "../../kv/transaction.js";
import type { Answer, AnswerOf } from "../../wire/requests.js";
import { call } from "../call-tasks.js";
import { createsPartition, unexpectedAnswer } from "../data-calls.js";
import type { CallBody, PendingCallOptions } from "../pending-call.js";
import type { RpcClient } from "../rpc-client.js";
import { commitInTwoPhases, type Participant } from "../transactions/commit.js";

/** What a request asks of one partition. */
export interface RequestPart extends Transaction {
  name: ByteString;
  follow: boolean;
  /** The place of each of its checks among those of the whole request. */
  checkIndexes: number[];
}

/** How a request has ended. `repeated` means that a partition has the receipt of an earlier copy. */
export type RequestEnd =
  | { type: "done"; outcomes: Map<ByteString, AnswerOf<"txn">> }
  | { type: "failed"; failedCheck: number }
  | { type: "repeated" };

interface Found {
  part: RequestPart;
  id: number;
  rttMs: number;
}

export function isWritten({ ops }: Transaction): boolean {
  return ops.some(({ op }) => op !== "get");
}

/** Whether the error may come from what is stored, as when a value is no counter. */
export function isCausedByState({ code }: DPaxosError): boolean {
  return code === "INVALID_ARGUMENT" || code === "LIMIT_EXCEEDED";
}

export function forEachPart(parts: RequestPart[], work: (part: RequestPart) => Task<void>): Task<undefined> {
  return forEachConcurrently(parts, Math.max(1, parts.length), work);
}

/** Calls a part's partition. A failure is thrown, with the partition's name. */
export function* callPart(
  rpc: RpcClient,
  { name }: RequestPart,
  body: CallBody,
  options: PendingCallOptions,
): Task<Answer> {
  try {
    const answer = yield* call(rpc, name, body, { follow: false, ...options });
    if (answer.type === "failed") throw errorOf(answer.code, answer.message);
    return answer;
  } catch (error) {
    throw error instanceof DPaxosError ? inPartition(fromByteString(name), error) : error;
  }
}

/** It needs no read before it prepares: the participants test the checks and compute the results, and then hold their keys. */
export class RequestAttempt {
  readonly #rpc: RpcClient;
  readonly #parts: RequestPart[];
  readonly #timeLeftMs: () => number;
  readonly #outcomes = new Map<ByteString, AnswerOf<"txn">>();
  /** The partitions that do not exist, each with its revision. */
  readonly #missing = new Map<ByteString, number>();

  constructor(rpc: RpcClient, parts: RequestPart[], timeLeftMs: () => number) {
    this.#rpc = rpc;
    this.#parts = parts;
    this.#timeLeftMs = timeLeftMs;
  }

  /** Returns undefined after a conflict. */
  *run(holdMs: number): Task<RequestEnd | undefined> {
    const found: Found[] = [];
    if (this.#parts.some(isWritten)) yield* forEachPart(this.#parts, (part) => this.#locate(part, found));
    if (this.#failure) return this.#failure;
    const isDone = yield* found.some(({ part }) => isWritten(part)) ? this.#commit(found, holdMs) : this.#read();
    return isDone ? { type: "done", outcomes: this.#outcomes } : this.#failure;
  }

  /** One partition's failed check is enough, as it was false at an instant at which none of its keys was held. */
  get #failure(): RequestEnd | undefined {
    for (const { name, checkIndexes } of this.#parts) {
      const { ok = true, failedCheck } = this.#outcomes.get(name) ?? {};
      if (ok) continue;
      return failedCheck === undefined
        ? { type: "repeated" }
        : { type: "failed", failedCheck: checkIndexes[failedCheck] ?? 0 };
    }
    return undefined;
  }

  *#locate(part: RequestPart, found: Found[]): Task<void> {
    const isNeeded = createsPartition(part) || part.ops.at(-1)?.op === "receipt";
    const answer = yield* this.#call(part, { type: "locate" }, { create: isNeeded ? {} : undefined });
    if (answer.type !== "located") this.#note(part, answer);
    else found.push({ part, id: answer.partition, rttMs: this.#rpc.transport.rttMs(answer.node) });
  }

  /** The coordinator is the nearest partition that is written, as in `client.transact`. */
  #commit(found: Found[], holdMs: number): Task<boolean> {
    const participantOf = ({ part: { name, checks, ops, follow } }: Found): Participant => ({
      name,
      part: { checks, ops, ranges: [] },
      follow,
      onAnswer: (answer) => {
        if (answer.type === "txn") this.#outcomes.set(name, answer);
      },
    });
    const nearest = found
      .filter(({ part }) => isWritten(part))
      .reduce((best, each) => (each.rttMs < best.rttMs ? each : best));
    // A partition that does not exist can hold nothing. It is checked again once all the others hold their keys.
    const preparesAll = this.#missing.size > 0;
    const own = preparesAll ? { part: { checks: [], ranges: [], ops: [] }, onAnswer: undefined } : {};
    return commitInTwoPhases(this.#rpc, {
      coordinator: { ...participantOf(nearest), ...own, id: nearest.id },
      others: found.filter((each) => preparesAll || each !== nearest).map(participantOf),
      holdMs,
      timeLeftMs: this.#timeLeftMs,
      confirm: () => this.#areUnchanged(this.#parts.filter(({ name }) => this.#missing.has(name))),
    });
  }

  /** Reads each partition, and then checks that all were still so when the last had been read. */
  *#read(): Task<boolean> {
    const unread = this.#parts.filter(({ name }) => !this.#missing.has(name));
    yield* forEachPart(unread, (part) => this.#readPart(part));
    return !this.#failure && (yield* this.#areUnchanged(this.#parts));
  }

  *#readPart(part: RequestPart): Task<void> {
    const ops = part.ops.filter((operation) => operation.op === "get");
    this.#note(part, yield* this.#call(part, { type: "read", checks: part.checks, ops }, { follow: part.follow }));
  }

  /** The part of a partition that does not exist is evaluated here, on no keys. */
  #note(part: RequestPart, answer: Answer): void {
    let outcome = answer;
    if (answer.type === "absent") {
      const revision = answer.tombstone?.revision ?? 0;
      this.#missing.set(part.name, revision);
      outcome = evaluate(part, { revision, timeMs: 0 }, () => null).outcome;
    }
    if (outcome.type === "failed") throw inPartition(fromByteString(part.name), errorOf(outcome.code, outcome.message));
    if (outcome.type !== "txn") throw unexpectedAnswer(outcome);
    this.#outcomes.set(part.name, outcome);
  }

  *#areUnchanged(parts: RequestPart[]): Task<boolean> {
    const changed: RequestPart[] = [];
    yield* forEachPart(parts, (part) => this.#checkUnchanged(part, changed));
    return changed.length === 0;
  }

  *#checkUnchanged(part: RequestPart, changed: RequestPart[]): Task<void> {
    const { revision: since = 0, results = [] } = this.#outcomes.get(part.name) ?? {};
    const missingAt = this.#missing.get(part.name);
    const read = part.ops.flatMap((operation, index): Check[] => {
      const result = results[index];
      return operation.op === "get" && result?.op === "get"
        ? [{ key: operation.key, revision: result.entry?.revision ?? 0 }]
        : [];
    });
    const guard = { checks: [...part.checks, ...read], ranges: [], since };
    const answer = yield* this.#call(part, { type: "read", checks: [], ops: [], guard }, {});
    const isUnchanged =
      answer.type === "absent"
        ? (answer.tombstone?.revision ?? 0) === missingAt
        : answer.type === "txn" && missingAt === undefined;
    if (!isUnchanged) changed.push(part);
  }

  #call(part: RequestPart, body: CallBody, options: Partial<PendingCallOptions>): Task<Answer> {
    return callPart(this.#rpc, part, body, { ...options, timeoutMs: this.#timeLeftMs() });
  }
}
