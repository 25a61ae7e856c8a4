/**
 * A group without promises. Each member keeps a key alive, and sends by writing a second key on condition of the first. The
 * partition's history puts those writes in one order, which every member reads.
 */
import { ConflictError, LimitExceededError, UnavailableError } from "../../base/errors.js";
import { fromByteString, prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Change, Page, StoredValue } from "../../kv/commands.js";
import { limits, reservedPrefix } from "../../kv/limits.js";
import type { Task } from "../../base/task.js";
import { StoredEntry } from "../../rpc/entry.js";
import { byRevision, ChangeReader } from "../change-reader.js";
import { withFollow, type DataCaller } from "../../rpc/data-calls.js";
import { disown, freshen, letGo, tidyAtOnce, type Held } from "./lease.js";
import { list, txn } from "../../rpc/call-tasks.js";
import type { GroupEvent } from "../types.js";

export interface Applicant {
  group: ByteString;
  member: ByteString;
  ttlMs: number;
  timeoutMs: number;
}

export class GroupMember {
  /** As of the last event that was worked out, oldest first. */
  readonly #members: Set<ByteString>;
  readonly held: Held;
  readonly #caller: DataCaller;
  readonly #name: ByteString;
  readonly #prefix: ByteString;
  readonly #member: ByteString;
  readonly #feed: ChangeReader;
  #isOver = false;

  /** The members are listed before the join, so the history from there has all that follows it. */
  static *take(
    caller: DataCaller,
    name: ByteString,
    { group, member, ttlMs, timeoutMs }: Applicant,
    tidy = tidyAtOnce,
  ): Task<GroupMember> {
    const { clock } = caller;
    const deadlineMs = clock.monotonicMs() + timeoutMs;
    const leftMs = (): number => Math.max(1, Math.ceil(deadlineMs - clock.monotonicMs()));
    const prefix = `${reservedPrefix}g${group}\xfe`;
    const range = { start: `${prefix}m`, end: prefixEnd(`${prefix}m`), limit: limits.pageEntries, reverse: false };
    const page = yield* list(caller, name, range, leftMs());
    if (page.entries.length >= limits.pageEntries)
      throw new LimitExceededError(`the group has ${limits.pageEntries} members, which is the limit`);
    const key = `${prefix}m${member}`;
    // It tells this attempt's key from that of another member of the same name.
    const value = Buffer.from(`${caller.id} ${caller.nextSequence()}`);
    let isStray = true;
    try {
      const sentAtMs = clock.monotonicMs();
      const { ok, revision } = yield* txn(
        caller,
        name,
        { checks: [{ key, revision: 0 }], ops: [{ op: "put", key, value, ttlMs }] },
        leftMs(),
      );
      isStray = ok;
      if (!ok) throw new ConflictError(`the group has a member ${JSON.stringify(fromByteString(member))} already`);
      const held = { key, revision, ttlMs, sentAtMs };
      if (!(yield* freshen(caller, name, held, leftMs)))
        throw new UnavailableError(`joining took longer than ttlMs of ${ttlMs}`);
      isStray = false;
      return new GroupMember(caller, name, { prefix, member, held, page });
    } finally {
      if (isStray) tidy(() => disown(caller, name, { key, value, first: `${prefix}s${member}` }, ttlMs));
    }
  }

  private constructor(
    caller: DataCaller,
    name: ByteString,
    { prefix, member, held, page }: { prefix: ByteString; member: ByteString; held: Held; page: Page },
  ) {
    this.#caller = caller;
    this.#name = name;
    this.#prefix = prefix;
    this.#member = member;
    this.held = held;
    this.#members = new Set(
      page.entries.toSorted((a, b) => a.revision - b.revision).map(({ key }) => key.slice(prefix.length + 1)),
    );
    this.#feed = new ChangeReader(caller, name, { start: prefix, end: prefixEnd(prefix) }, page.revision);
  }

  /** The next events. The first of all is the view with this member, and the last is the view without it. */
  *next(): Task<GroupEvent[] | undefined> {
    while (!this.#isOver) {
      const events = byRevision(yield* this.#feed.next()).flatMap((changes) => this.#eventsOf(changes));
      if (events.length > 0) return events;
    }
    return undefined;
  }

  *send(value: Uint8Array, timeoutMs: number, follow?: boolean): Task<{ revision: number }> {
    const { key, revision, ttlMs } = this.held;
    const transaction = { checks: [{ key, revision }], ops: [{ op: "put" as const, key: this.#outbox, value, ttlMs }] };
    const result = yield* txn(withFollow(this.#caller, follow), this.#name, transaction, timeoutMs);
    if (!result.ok) throw new ConflictError("this member is no longer in the group");
    return { revision: result.revision };
  }

  leave(timeoutMs: number, follow?: boolean): Task<unknown> {
    return letGo(withFollow(this.#caller, follow), this.#name, this.held, timeoutMs, [this.#outbox]);
  }

  get #outbox(): ByteString {
    return `${this.#prefix}s${this.#member}`;
  }

  #eventsOf(changes: Change[]): GroupEvent[] {
    if (this.#isOver) return [];
    const revision = changes[0]?.[0] ?? 0;
    const events: GroupEvent[] = [];
    const [joined, left]: [string[], string[]] = [[], []];
    for (const [, key, value] of changes) {
      const member = key.slice(this.#prefix.length + 1);
      const name = fromByteString(member);
      if (key[this.#prefix.length] === "m") {
        (value ? joined : left).push(name);
        if (value) this.#members.add(member);
        else this.#members.delete(member);
      } else if (value) events.push(new GroupMessage(name, { value, revision }));
    }
    if (revision < this.held.revision) return [];
    if (joined.length + left.length > 0)
      events.push({ type: "view", revision, members: [...this.#members].map(fromByteString), joined, left });
    this.#isOver = !this.#members.has(this.#member);
    return events;
  }
}

class GroupMessage {
  readonly type = "message";
  readonly from: string;
  readonly value: Uint8Array;
  readonly revision: number;
  readonly #entry: StoredEntry;

  constructor(from: string, stored: StoredValue) {
    this.#entry = new StoredEntry(from, stored);
    this.from = from;
    this.value = this.#entry.value;
    this.revision = stored.revision;
  }

  text(): string {
    return this.#entry.text();
  }

  json(): unknown {
    return this.#entry.json();
  }
}
