/**
 * The group algorithm, as tasks. Each member keeps a membership key alive, and sends a message by writing a second key
 * on condition that the first is unchanged. The partition's history orders those writes, and every member reads it.
 */
import { ConflictError, LimitExceededError, UnavailableError } from "../../base/errors.js";
import { fromByteString, prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Change, Page, StoredValue } from "../../kv/commands.js";
import { limits, reservedPrefix } from "../../kv/limits.js";
import type { Task } from "../../base/task.js";
import { StoredEntry } from "../../rpc/entry.js";
import { byRevision, ChangeReader } from "../change-reader.js";
import { withFollow, type DataRpc } from "../../rpc/data-calls.js";
import { releaseByValue, renewUntilFresh, releaseLease, type Lease } from "./lease.js";
import { cleanUpNow } from "./cleanup.js";
import { list, txn } from "../../rpc/call-tasks.js";
import type { GroupEvent } from "../types.js";

export interface JoinRequest {
  group: ByteString;
  member: ByteString;
  ttlMs: number;
  timeoutMs: number;
}

function prefixOf(group: ByteString): ByteString {
  return `${reservedPrefix}g${group}\xfe`;
}

/** Sends a message, if the member that joined at `revision` is still in the group. */
export function* sendAsMember(
  rpc: DataRpc,
  name: ByteString,
  { group, member, revision, ttlMs }: Omit<JoinRequest, "timeoutMs"> & { revision: number },
  value: Uint8Array,
  timeoutMs: number,
): Task<{ revision: number }> {
  const checks = [{ key: `${prefixOf(group)}m${member}`, revision }];
  const ops = [{ op: "put" as const, key: `${prefixOf(group)}s${member}`, value, ttlMs }];
  const result = yield* txn(rpc, name, { checks, ops }, timeoutMs);
  if (!result.ok) throw new ConflictError("this member is no longer in the group");
  return { revision: result.revision };
}

export class GroupMember {
  /** The members as of the last event that was read, oldest first. */
  readonly #members: Set<ByteString>;
  readonly lease: Lease;
  readonly #rpc: DataRpc;
  readonly #name: ByteString;
  readonly #group: ByteString;
  readonly #prefix: ByteString;
  readonly #member: ByteString;
  readonly #reader: ChangeReader;
  #hasLeft = false;

  /** Joins the group. It lists the members first, so the history after that list holds every later event. */
  static *join(
    rpc: DataRpc,
    name: ByteString,
    { group, member, ttlMs, timeoutMs }: JoinRequest,
    scheduleCleanup = cleanUpNow,
  ): Task<GroupMember> {
    const { clock } = rpc;
    const deadlineMs = clock.monotonicMs() + timeoutMs;
    const leftMs = (): number => Math.max(1, Math.ceil(deadlineMs - clock.monotonicMs()));
    const prefix = prefixOf(group);
    const range = { start: `${prefix}m`, end: prefixEnd(`${prefix}m`), limit: limits.pageEntries, reverse: false };
    const page = yield* list(rpc, name, range, leftMs());
    if (page.entries.length >= limits.pageEntries)
      throw new LimitExceededError(`the group has ${limits.pageEntries} members, which is the limit`);
    const key = `${prefix}m${member}`;
    // The unique value tells this attempt's key from that of another member of the same name.
    const value = Buffer.from(`${rpc.id} ${rpc.nextSequence()}`);
    let needsCleanup = true;
    try {
      const sentAtMs = clock.monotonicMs();
      const { ok, revision } = yield* txn(
        rpc,
        name,
        { checks: [{ key, revision: 0 }], ops: [{ op: "put", key, value, ttlMs }] },
        leftMs(),
      );
      needsCleanup = ok;
      if (!ok) throw new ConflictError(`the group has a member ${JSON.stringify(fromByteString(member))} already`);
      const lease = { key, revision, ttlMs, sentAtMs };
      if (!(yield* renewUntilFresh(rpc, name, lease, leftMs)))
        throw new UnavailableError(`joining took longer than ttlMs of ${ttlMs}`);
      needsCleanup = false;
      return new GroupMember(rpc, name, { group, member, lease, page });
    } finally {
      if (needsCleanup)
        scheduleCleanup(() => releaseByValue(rpc, name, { key, value, barrierKey: `${prefix}s${member}` }, ttlMs));
    }
  }

  private constructor(
    rpc: DataRpc,
    name: ByteString,
    { group, member, lease, page }: { group: ByteString; member: ByteString; lease: Lease; page: Page },
  ) {
    this.#rpc = rpc;
    this.#name = name;
    const prefix = prefixOf(group);
    this.#group = group;
    this.#prefix = prefix;
    this.#member = member;
    this.lease = lease;
    this.#members = new Set(
      page.entries.toSorted((a, b) => a.revision - b.revision).map(({ key }) => key.slice(prefix.length + 1)),
    );
    this.#reader = new ChangeReader(rpc, name, { start: prefix, end: prefixEnd(prefix) }, page.revision);
  }

  /**
   * Waits for the next events. The very first is the view with this member, and the last is the view without it. After
   * that it returns undefined.
   */
  *next(): Task<GroupEvent[] | undefined> {
    while (!this.#hasLeft) {
      const events = byRevision(yield* this.#reader.next()).flatMap((changes) => this.#eventsOf(changes));
      if (events.length > 0) return events;
    }
    this.#reader.close();
    return undefined;
  }

  send(value: Uint8Array, timeoutMs: number, follow?: boolean): Task<{ revision: number }> {
    const sender = { ...this.lease, group: this.#group, member: this.#member };
    return sendAsMember(withFollow(this.#rpc, follow), this.#name, sender, value, timeoutMs);
  }

  leave(timeoutMs: number, follow?: boolean): Task<unknown> {
    return releaseLease(withFollow(this.#rpc, follow), this.#name, this.lease, timeoutMs, [this.#messageKey]);
  }

  get #messageKey(): ByteString {
    return `${this.#prefix}s${this.#member}`;
  }

  #eventsOf(changes: Change[]): GroupEvent[] {
    if (this.#hasLeft) return [];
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
    if (revision < this.lease.revision) return [];
    if (joined.length + left.length > 0)
      events.push({ type: "view", revision, members: [...this.#members].map(fromByteString), joined, left });
    this.#hasLeft = !this.#members.has(this.#member);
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
