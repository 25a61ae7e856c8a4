import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { DPaxosError, errorOf, inPartition, LimitExceededError } from "../../base/errors.js";
import { forEachConcurrently, type Task } from "../../base/task.js";
import { isMetWhenEmpty } from "../../kv/checks.js";
import type { KeyRange, Page, StoredValue } from "../../kv/commands.js";
import { transactionLimits, valueBytesOf, valuesProblem } from "../../kv/limits.js";
import type { Answer } from "../../wire/requests.js";
import { call } from "../call-tasks.js";
import { unexpectedAnswer } from "../data-calls.js";
import type { CallBody, PendingCallOptions } from "../pending-call.js";
import type { Route } from "../router.js";
import type { RpcClient } from "../rpc-client.js";
import { afterWrites, BufferedPart, type BufferedWrite, type BufferedWrites } from "./buffered-part.js";
import { commitInTwoPhases, type Participant } from "./commit.js";

/** Thrown into the caller's function to end a run, once something that it has read has changed. */
class OutdatedRead extends Error {}

export interface RunOptions {
  timeLeftMs(): number;
  /** What counts as use of a partition: a commit in it alone, a commit in several, and a read. */
  follow: { single: boolean; several: boolean; reads: boolean };
  holdMs: number;
}

interface Found {
  buffered: BufferedPart;
  id: number;
  rttMs: number;
}

function revisionOfMissing({ tombstone }: Extract<Answer, { type: "absent" }>): number {
  return tombstone?.revision ?? 0;
}

/**
 * One run of a transaction. It reads from the partitions and buffers the writes, and then commits them if all that it has read
 * is still so. Reads of one partition must follow each other.
 */
export class TransactionRun {
  readonly parts = new Map<ByteString, BufferedPart>();
  isOutdated = false;
  readonly #rpc: RpcClient;
  readonly #options: RunOptions;

  constructor(rpc: RpcClient, options: RunOptions) {
    this.#rpc = rpc;
    this.#options = options;
  }

  partOf(name: ByteString): BufferedPart {
    let part = this.parts.get(name);
    if (part) return part;
    const { partitions } = transactionLimits;
    if (this.parts.size >= partitions)
      throw new LimitExceededError(`a transaction may use ${partitions} partitions, and this one uses more`);
    this.parts.set(name, (part = new BufferedPart(name)));
    return part;
  }

  /** A read sees the writes that were buffered before this call, whenever its task runs. */
  get(name: ByteString, key: ByteString): Task<StoredValue | null> {
    const part = this.partOf(name);
    return this.#get(part, key, part.writes.get(key));
  }

  list(name: ByteString, range: KeyRange): Task<Page["entries"]> {
    const part = this.partOf(name);
    return this.#list(part, range, new Map(part.writes));
  }

  *#get(part: BufferedPart, key: ByteString, writes: BufferedWrite[] | undefined): Task<StoredValue | null> {
    const isOverwritten = writes !== undefined && writes[0]?.op !== "increment";
    if (isOverwritten || part.reads.has(key)) return afterWrites(part.reads.get(key) ?? null, writes);
    const { checks, ranges } = part;
    const ops = [{ op: "get", key } as const];
    const body: CallBody =
      ranges.length > 0
        ? { type: "read", checks: [], ops, guard: { checks, ranges, since: null } }
        : { type: "read", checks, ops };
    const answer = yield* this.#read(part, body);
    const result = answer.type === "txn" ? answer.results[0] : undefined;
    const stored = result?.op === "get" ? result.entry : null;
    part.noteRead(key, stored);
    return afterWrites(stored, writes);
  }

  *#list(part: BufferedPart, range: KeyRange, writes: BufferedWrites): Task<Page["entries"]> {
    const all: Page["entries"] = [];
    for (let rest = range; all.length < range.limit && rest.start < rest.end;) {
      const guard = { checks: part.checks, ranges: part.ranges, since: null };
      const answer = yield* this.#read(part, { type: "list", range: rest, guard });
      const page: Page =
        answer.type === "page" ? answer : { type: "page", revision: part.revision ?? 0, entries: [], more: false };
      const { covered, entries } = part.notePage(rest, page, writes);
      all.push(...entries.slice(0, range.limit - all.length));
      const bounds = range.reverse ? { end: covered.start } : { start: covered.end };
      rest = { ...rest, ...bounds, limit: range.limit - all.length };
    }
    return all;
  }

  /** Returns whether there was an instant at which all that the run has read was true. */
  *validate(): Task<boolean> {
    const read = [...this.parts.values()].filter(({ revision }) => revision !== undefined);
    return !this.isOutdated && (read.length <= 1 || (yield* this.#areUnchanged(read)));
  }

  /** Commits the writes, or validates the reads if there are none. Returns false after a conflict. */
  *commit(): Task<boolean> {
    if (!this.#hasWorkToCommit()) return yield* this.validate();
    const used = [...this.parts.values()].filter((part) => part.revision !== undefined || part.isWritten);
    const problem = valuesProblem(used.reduce((bytes, { part }) => bytes + valueBytesOf(part), 0));
    if (problem) throw errorOf(problem.code, problem.message);
    const [only] = used;
    if (only && used.length === 1 && only.ranges.length === 0) return yield* this.#commitAlone(only);

    const found: Found[] = [];
    const missing: BufferedPart[] = [];
    const unknown: BufferedPart[] = [];
    for (const part of used) {
      const route = this.#rpc.knownRoute(part.name);
      if (route) found.push(this.#foundAt(part, route));
      else unknown.push(part);
    }
    if (unknown.length > 0)
      yield* forEachConcurrently(unknown, unknown.length, (part) => this.#locate(part, found, missing));
    return yield* this.#hasWorkToCommit() ? this.#commitTogether(found, missing) : this.validate();
  }

  #hasWorkToCommit(): boolean {
    return !this.isOutdated && [...this.parts.values()].some(({ isWritten }) => isWritten);
  }

  *#commitAlone(buffered: BufferedPart): Task<boolean> {
    const { checks, ops } = buffered.part;
    const isEmpty = checks.every(isMetWhenEmpty);
    const create = isEmpty && buffered.createsKeys ? {} : undefined;
    const follow = buffered.follow ?? this.#options.follow.single;
    const answer = yield* this.#call(buffered, { type: "write", checks, ops }, { create, follow });
    if (answer.type === "absent") buffered.checkNoAck();
    return answer.type === "absent" ? isEmpty : answer.type === "txn" && answer.ok;
  }

  /** The coordinator is the nearest partition that is written, so that the caller is sure to have the right to write it. */
  *#commitTogether(found: Found[], missing: BufferedPart[]): Task<boolean> {
    const { follow, holdMs } = this.#options;
    const followsAll = found.length + missing.length > 1 ? follow.several : follow.single;
    const participantOf = ({ buffered }: Found): Participant => ({
      name: buffered.name,
      part: buffered.part,
      follow: buffered.follow ?? followsAll,
    });
    const nearest = found
      .filter(({ buffered }) => buffered.isWritten)
      .reduce((best, each) => (each.rttMs < best.rttMs ? each : best));
    // A partition that does not exist can hold nothing. It is checked again once all the others hold their keys.
    const preparesAll = missing.length > 0;
    const { name, part, follow: follows } = participantOf(nearest);
    const own = preparesAll ? { checks: [], ranges: [], ops: [] } : part;
    return yield* commitInTwoPhases(this.#rpc, {
      coordinator: { name, part: own, follow: follows, id: nearest.id },
      others: found.filter((each) => preparesAll || each !== nearest).map(participantOf),
      holdMs,
      timeLeftMs: () => this.#options.timeLeftMs(),
      confirm: () => this.#areUnchanged(missing),
    });
  }

  *#locate(buffered: BufferedPart, found: Found[], missing: BufferedPart[]): Task<void> {
    const answer = yield* this.#call(buffered, { type: "locate" }, { create: buffered.createsKeys ? {} : undefined });
    if (answer.type === "located") found.push(this.#foundAt(buffered, answer));
    else if (answer.type !== "absent") throw unexpectedAnswer(answer);
    else if (buffered.noteMissing(revisionOfMissing(answer))) missing.push(buffered);
    else this.isOutdated = true;
  }

  #foundAt(buffered: BufferedPart, { partition, node }: Route): Found {
    return { buffered, id: partition, rttMs: this.#rpc.transport.rttMs(node) };
  }

  /** Returns whether what was read from these partitions has been true ever since. It waits for held keys. */
  *#areUnchanged(parts: BufferedPart[]): Task<boolean> {
    if (parts.length > 0) yield* forEachConcurrently(parts, parts.length, (part) => this.#checkUnchanged(part));
    return !this.isOutdated;
  }

  *#checkUnchanged(part: BufferedPart): Task<void> {
    const guard = { checks: part.checks, ranges: part.ranges, since: part.revision ?? 0 };
    const answer = yield* this.#call(part, { type: "read", checks: [], ops: [], guard }, {});
    if (answer.type === "absent" ? revisionOfMissing(answer) !== guard.since : answer.type !== "txn")
      this.isOutdated = true;
  }

  /** Returns a result, or `absent`. Throws if the partition's earlier reads are no longer true. */
  *#read(part: BufferedPart, body: CallBody): Task<Answer> {
    const answer = yield* this.#call(part, body, { follow: this.#options.follow.reads });
    if (answer.type === "page" || (answer.type === "txn" && answer.ok)) {
      part.revision = answer.revision;
      return answer;
    }
    const isEmpty = answer.type === "absent" && part.checks.every(isMetWhenEmpty);
    if (isEmpty && (part.revision ??= revisionOfMissing(answer)) === revisionOfMissing(answer)) return answer;
    this.isOutdated = true;
    throw new OutdatedRead("a key that this transaction read has changed; it will run again");
  }

  *#call(
    { name }: BufferedPart,
    body: CallBody,
    { follow = false, create }: Pick<PendingCallOptions, "follow" | "create">,
  ): Task<Answer> {
    try {
      const timeoutMs = this.#options.timeLeftMs();
      const answer = yield* call(this.#rpc, name, body, { timeoutMs, follow, create });
      if (answer.type === "failed") throw errorOf(answer.code, answer.message);
      return answer;
    } catch (error) {
      throw error instanceof DPaxosError ? inPartition(fromByteString(name), error) : error;
    }
  }
}
