/** Leases: keys with a lifetime, which a client renews for as long as it holds a lock or is in a group. */
import { ClosedError, ConflictError, DPaxosError, UnavailableError } from "../../base/errors.js";
import type { ByteString } from "../../base/byte-string.js";
import { attempt, withTimeout, launch, sleep, type Task } from "../../base/task.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import { txn } from "../../rpc/call-tasks.js";

/** A holder relies on this share of the lifetime, so it stops before the key expires even if its clock is 10% slow. */
const usableShare = 0.9;
const slowRenewalsMax = 3;

/** A key with a lifetime, which this client has written. */
export interface Lease {
  key: ByteString;
  revision: number;
  ttlMs: number;
  /** When the write, or the last renewal that was acknowledged, was first sent. */
  sentAtMs: number;
}

/** The time on the holder's monotonic clock until which it may rely on the key. */
export function usableUntilMs({ sentAtMs, ttlMs }: Lease): number {
  return sentAtMs + usableShare * ttlMs;
}

export function renewalTimeout({ ttlMs }: Lease): DPaxosError {
  return new UnavailableError(`it could not be renewed within ${ttlMs} ms`);
}

/** Renews the lease once. Returns whether the key is still this client's. */
export function* renew(rpc: DataRpc, name: ByteString, lease: Lease, timeoutMs: number): Task<boolean> {
  const { key, revision, ttlMs } = lease;
  const sentAtMs = rpc.clock.monotonicMs();
  const { ok } = yield* txn(rpc, name, { checks: [{ key, revision }], ops: [{ op: "touch", key, ttlMs }] }, timeoutMs);
  if (ok) lease.sentAtMs = sentAtMs;
  return ok;
}

/**
 * Renews the lease until at least half of its lifetime is left, which may not be so after a slow answer. Returns
 * whether the key is still this client's.
 */
export function* renewUntilFresh(rpc: DataRpc, name: ByteString, lease: Lease, leftMs: () => number): Task<boolean> {
  for (let renewals = 0; ; renewals++) {
    const tookMs = rpc.clock.monotonicMs() - lease.sentAtMs;
    if (tookMs <= lease.ttlMs / 2) return true;
    if (renewals === slowRenewalsMax)
      throw new UnavailableError(
        `a write takes ${Math.round(tookMs)} ms, which is over half of ttlMs of ${lease.ttlMs}; choose a longer one`,
      );
    if (!(yield* renew(rpc, name, lease, leftMs()))) return false;
  }
}

/** Deletes the key, and `others` with it, if it is still this client's. */
export function releaseLease(
  rpc: DataRpc,
  name: ByteString,
  { key, revision }: Pick<Lease, "key" | "revision">,
  timeoutMs: number,
  others: ByteString[] = [],
): Task<unknown> {
  const ops = [key, ...others].map((each) => ({ op: "delete" as const, key: each }));
  return txn(rpc, name, { checks: [{ key, revision }], ops }, timeoutMs);
}

/**
 * Deletes `key` if it holds `value`. This releases a key whose write went unanswered, so that its revision is unknown.
 * The key is read in a transaction that also deletes `barrierKey`, since a plain read could overtake that write.
 */
export function* releaseByValue(
  rpc: DataRpc,
  name: ByteString,
  { key, value, barrierKey }: { key: ByteString; value: Uint8Array; barrierKey: ByteString },
  timeoutMs: number,
): Task<void> {
  const ops = [
    { op: "delete" as const, key: barrierKey },
    { op: "get" as const, key },
  ];
  const [, result] = (yield* txn(rpc, name, { checks: [], ops }, timeoutMs)).results;
  const entry = result?.op === "get" ? result.entry : undefined;
  if (entry && Buffer.compare(entry.value, value) === 0)
    yield* releaseLease(rpc, name, { key, revision: entry.revision }, timeoutMs);
}

/**
 * Renews the lease in the background. If that fails, it calls `onLost` before the key can have expired, judged by this
 * client's monotonic clock (rule 15). Returns a function that stops the renewals.
 */
export function keepAlive(
  rpc: DataRpc,
  name: ByteString,
  lease: Lease,
  onLost: (error: DPaxosError) => void,
): () => void {
  const { clock } = rpc;
  const timeout = (): Error => renewalTimeout(lease);
  function* renewOnce(): Task<void> {
    yield* sleep(clock, Math.max(0, lease.sentAtMs + lease.ttlMs / 3 - clock.monotonicMs()));
    for (;;) {
      const result = yield* attempt(renew(rpc, name, lease, lease.ttlMs));
      if (result === true) return;
      if (result === false) throw new ConflictError("it has expired, or its partition was deleted or restored");
      yield* sleep(clock, lease.ttlMs / 20);
    }
  }
  function* run(): Task<void> {
    for (;;) {
      const leftMs = usableUntilMs(lease) - clock.monotonicMs();
      if (leftMs <= 0) throw timeout();
      yield* withTimeout(clock, leftMs, renewOnce(), timeout);
    }
  }
  let isStopped = false;
  const interrupt = launch(
    run(),
    () => undefined,
    (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      if (!isStopped) onLost(error);
    },
  );
  return () => {
    isStopped = true;
    interrupt(new ClosedError("it was let go"));
  };
}
