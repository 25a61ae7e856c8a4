/**
 * A lock is a key that its holder keeps alive, and its token is that key's revision. Each contender keeps a key of its own
 * behind it, and takes the lock when its key is the oldest and the holder's is gone.
 */
import { ConflictError, LimitExceededError } from "../../base/errors.js";
import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Change, Page } from "../../kv/commands.js";
import { limits, reservedPrefix } from "../../kv/limits.js";
import { attempt, withTimeout, type Task } from "../../base/task.js";
import { ChangeReader } from "../change-reader.js";
import type { DataCaller } from "../../rpc/data-calls.js";
import { disown, freshen, keepAlive, renew, tidyAtOnce, type Held } from "./lease.js";
import { cursorAfter } from "../../directory/records.js";
import { list, txn } from "../../rpc/call-tasks.js";

const callersMax = 1000;

/** No text holds the byte 254, so one lock's keys never begin with another's. */
export function lockKey(lock: ByteString): ByteString {
  return `${reservedPrefix}l${lock}\xfe`;
}

export interface Contender {
  lock: ByteString;
  /** Unlike that of any other contender. */
  id: string;
  ttlMs: number;
  timeoutMs: number;
}

/** Returns once `place` is first in line and the lock is free, or is out of the line. */
function* awaitTurn(
  caller: DataCaller,
  name: ByteString,
  holder: ByteString,
  place: Held,
  leftMs: () => number,
): Task<undefined> {
  const range = { start: holder, end: prefixEnd(holder), limit: limits.pageEntries, reverse: false };
  const ahead = new Set<ByteString>();
  let isInLine = false;
  let listedAt: number | null = null;
  for (let start: ByteString | null = holder; start !== null;) {
    const page: Page = yield* list(caller, name, { ...range, start }, leftMs());
    listedAt ??= page.revision;
    for (const { key, revision } of page.entries) {
      if (key === holder || revision < place.revision) ahead.add(key);
      isInLine ||= key === place.key;
    }
    if (ahead.size >= callersMax)
      throw new LimitExceededError(`${callersMax} callers hold or wait for the lock, which is the limit`);
    start = cursorAfter(page.entries, page.more);
  }
  const feed = new ChangeReader(caller, name, range, listedAt);
  function* follow(): Task<void> {
    while (isInLine && ahead.size > 0) {
      const changes: Change[] = yield* feed.next();
      for (const [, key, value] of changes) {
        if (!value) ahead.delete(key);
        else if (key === holder) ahead.add(key);
        isInLine &&= key !== place.key;
      }
    }
  }
  yield* withTimeout(
    caller.clock,
    leftMs(),
    follow(),
    () => new ConflictError("the lock is held by another, and did not come free in time"),
  );
  return undefined;
}

export function* acquire(
  caller: DataCaller,
  name: ByteString,
  { lock, id, ttlMs, timeoutMs }: Contender,
  tidy = tidyAtOnce,
): Task<Held> {
  const { clock } = caller;
  const deadlineMs = clock.monotonicMs() + timeoutMs;
  const leftMs = (): number => Math.max(1, Math.ceil(deadlineMs - clock.monotonicMs()));
  const holder = lockKey(lock);
  const own = holder + id;
  const value = Buffer.from(id);
  let stopRenewing = (): void => undefined;
  let isQueued = true;
  try {
    for (let place: Held | undefined; ;) {
      if (!place) {
        const sentAtMs = clock.monotonicMs();
        const { revision } = yield* txn(
          caller,
          name,
          { checks: [], ops: [{ op: "put", key: own, value, ttlMs }] },
          leftMs(),
        );
        place = { key: own, revision, ttlMs, sentAtMs };
      }
      const kept = place;
      const keepPlace = (): void => {
        // Only a holder must stop in time. A contender's key may well have outlasted an outage, and with it its place.
        stopRenewing = keepAlive(caller, name, { ...kept, sentAtMs: clock.monotonicMs() }, (error) => {
          if (error.code === "UNAVAILABLE") keepPlace();
        });
      };
      keepPlace();
      const waited = yield* attempt<undefined>(awaitTurn(caller, name, holder, place, leftMs));
      stopRenewing();
      if (waited && waited.code !== "COMPACTED") throw waited;
      if (waited) {
        if (!(yield* renew(caller, name, place, leftMs()))) place = undefined;
        continue;
      }
      const sentAtMs = clock.monotonicMs();
      const checks = [
        { key: own, revision: place.revision },
        { key: holder, revision: 0 },
      ];
      const { ok, revision } = yield* txn(
        caller,
        name,
        {
          checks,
          ops: [
            { op: "delete", key: own },
            { op: "put", key: holder, value, ttlMs },
          ],
        },
        leftMs(),
      );
      const held = { key: holder, revision, ttlMs, sentAtMs };
      const isHeld = ok && (yield* freshen(caller, name, held, leftMs));
      isQueued = !isHeld;
      if (isHeld) return held;
      if (ok || !(yield* renew(caller, name, place, leftMs()))) place = undefined;
    }
  } finally {
    stopRenewing();
    // Once the place is gone no attempt can take the lock any more, but one may have done so already.
    if (isQueued) tidy(() => disown(caller, name, { key: holder, value, first: own }, ttlMs));
  }
}
