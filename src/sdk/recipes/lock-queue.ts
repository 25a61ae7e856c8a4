/**
 * The lock algorithm, as tasks. A lock is a key that its holder keeps alive, and the fencing token is that key's
 * revision. Each waiting client keeps a queue key of its own alive, and takes the lock when that key is the oldest and
 * the holder's key is gone.
 */
import { ConflictError, LimitExceededError } from "../../base/errors.js";
import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Change, Page } from "../../kv/commands.js";
import { limits, reservedPrefix } from "../../kv/limits.js";
import { attempt, withTimeout, type Task } from "../../base/task.js";
import { ChangeReader } from "../change-reader.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import { releaseByValue, renewUntilFresh, keepAlive, renew, type Lease } from "./lease.js";
import { cleanUpNow } from "./cleanup.js";
import { cursorAfter } from "../../directory/records.js";
import { list, txn } from "../../rpc/call-tasks.js";

const callersMax = 1000;

/**
 * The holder's key, which is also the prefix of the queue keys. UTF-8 has no byte 254, so two locks' keys never mix.
 */
export function lockKey(lock: ByteString): ByteString {
  return `${reservedPrefix}l${lock}\xfe`;
}

export interface LockRequest {
  lock: ByteString;
  /** Unique among all requests for the lock. */
  id: string;
  ttlMs: number;
  timeoutMs: number;
}

/** Returns once the key `queued` is first in the queue and the lock is free, or once that key is gone. */
function* awaitFirstInQueue(
  rpc: DataRpc,
  name: ByteString,
  holderKey: ByteString,
  queued: Lease,
  leftMs: () => number,
): Task<undefined> {
  const range = { start: holderKey, end: prefixEnd(holderKey), limit: limits.pageEntries, reverse: false };
  const ahead = new Set<ByteString>();
  let isQueued = false;
  let listedAt: number | null = null;
  for (let start: ByteString | null = holderKey; start !== null;) {
    const page: Page = yield* list(rpc, name, { ...range, start }, leftMs());
    listedAt ??= page.revision;
    for (const { key, revision } of page.entries) {
      if (key === holderKey || revision < queued.revision) ahead.add(key);
      isQueued ||= key === queued.key;
    }
    if (ahead.size >= callersMax)
      throw new LimitExceededError(`${callersMax} callers hold or wait for the lock, which is the limit`);
    start = cursorAfter(page.entries, page.more);
  }
  const reader = new ChangeReader(rpc, name, range, listedAt);
  function* followQueue(): Task<void> {
    while (isQueued && ahead.size > 0) {
      const changes: Change[] = yield* reader.next();
      for (const [, key, value] of changes) {
        if (!value) ahead.delete(key);
        else if (key === holderKey) ahead.add(key);
        isQueued &&= key !== queued.key;
      }
    }
    reader.close();
  }
  yield* withTimeout(
    rpc.clock,
    leftMs(),
    followQueue(),
    () => new ConflictError("the lock is held by another, and did not come free in time"),
  );
  return undefined;
}

/** Joins the lock's queue, waits, and takes the lock. Returns the holder's lease, which the caller must keep alive. */
export function* acquireLock(
  rpc: DataRpc,
  name: ByteString,
  { lock, id, ttlMs, timeoutMs }: LockRequest,
  scheduleCleanup = cleanUpNow,
): Task<Lease> {
  const { clock } = rpc;
  const deadlineMs = clock.monotonicMs() + timeoutMs;
  const leftMs = (): number => Math.max(1, Math.ceil(deadlineMs - clock.monotonicMs()));
  const holderKey = lockKey(lock);
  const ownKey = holderKey + id;
  const value = Buffer.from(id);
  let stopRenewing = (): void => undefined;
  let isQueued = true;
  try {
    for (let queued: Lease | undefined; ;) {
      if (!queued) {
        const sentAtMs = clock.monotonicMs();
        const { revision } = yield* txn(
          rpc,
          name,
          { checks: [], ops: [{ op: "put", key: ownKey, value, ttlMs }] },
          leftMs(),
        );
        queued = { key: ownKey, revision, ttlMs, sentAtMs };
      }
      const current = queued;
      const keepQueued = (): void => {
        // A waiting client keeps renewing after a timeout, since its key, and so its position, may have outlasted the
        // outage.
        stopRenewing = keepAlive(rpc, name, { ...current, sentAtMs: clock.monotonicMs() }, (error) => {
          if (error.code === "UNAVAILABLE") keepQueued();
        });
      };
      keepQueued();
      const failure = yield* attempt<undefined>(awaitFirstInQueue(rpc, name, holderKey, queued, leftMs));
      stopRenewing();
      if (failure && failure.code !== "COMPACTED") throw failure;
      if (failure) {
        if (!(yield* renew(rpc, name, queued, leftMs()))) queued = undefined;
        continue;
      }
      const sentAtMs = clock.monotonicMs();
      const checks = [
        { key: ownKey, revision: queued.revision },
        { key: holderKey, revision: 0 },
      ];
      const { ok, revision } = yield* txn(
        rpc,
        name,
        {
          checks,
          ops: [
            { op: "delete", key: ownKey },
            { op: "put", key: holderKey, value, ttlMs },
          ],
        },
        leftMs(),
      );
      const lease = { key: holderKey, revision, ttlMs, sentAtMs };
      const isHeld = ok && (yield* renewUntilFresh(rpc, name, lease, leftMs));
      isQueued = !isHeld;
      if (isHeld) return lease;
      if (ok || !(yield* renew(rpc, name, queued, leftMs()))) queued = undefined;
    }
  } finally {
    stopRenewing();
    // Deleting the queue key stops any attempt in flight from taking the lock, but one may have taken it already.
    if (isQueued)
      scheduleCleanup(() => releaseByValue(rpc, name, { key: holderKey, value, barrierKey: ownKey }, ttlMs));
  }
}
