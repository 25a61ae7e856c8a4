import { ClosedError, ConflictError, DPaxosError, UnavailableError } from "../../base/errors.js";
import type { ByteString } from "../../base/byte-string.js";
import { attempt, withTimeout, launch, sleep, type Task } from "../../base/task.js";
import type { DataCaller } from "../../rpc/data-calls.js";
import { txn } from "../../rpc/call-tasks.js";

/** A holder uses this share of its time, so it stops first even if its clock runs 10% slow. */
const usableShare = 0.9;
const slowRenewalsMax = 3;

/** A key with a lifetime, which this client has written. */
export interface Held {
  key: ByteString;
  revision: number;
  ttlMs: number;
  /** When the write, or the last renewal that was acknowledged, was first sent. */
  sentAtMs: number;
}

/** Takes away a key that no one needs any more, so that others need not wait for it to expire. It can be done twice. */
export type Cleanup = () => Task<unknown>;
export type Tidy = (chore: Cleanup) => void;

/** A chore that fails does no harm, as its key expires. */
export function* excused(task: Task<unknown>): Task<void> {
  yield* attempt(task);
}

/** Runs a task whose failure no one needs to hear of, unless it is a bug. */
export function detach(task: Task<unknown>, ended: () => void = () => undefined): void {
  launch(task, ended, (error) => {
    if (!(error instanceof DPaxosError)) throw error;
    ended();
  });
}

export const tidyAtOnce: Tidy = (chore) => detach(chore());

/** Until when, on its own monotonic clock, the holder may count on the key. */
export function usableUntilMs({ sentAtMs, ttlMs }: Held): number {
  return sentAtMs + usableShare * ttlMs;
}

export function lateness({ ttlMs }: Held): DPaxosError {
  return new UnavailableError(`it could not be renewed within ${ttlMs} ms`);
}

/** Returns whether the key is still this client's. */
export function* renew(caller: DataCaller, name: ByteString, held: Held, timeoutMs: number): Task<boolean> {
  const { key, revision, ttlMs } = held;
  const sentAtMs = caller.clock.monotonicMs();
  const { ok } = yield* txn(
    caller,
    name,
    { checks: [{ key, revision }], ops: [{ op: "touch", key, ttlMs }] },
    timeoutMs,
  );
  if (ok) held.sentAtMs = sentAtMs;
  return ok;
}

/**
 * After a slow answer little of a key's time is left to count on, so this renews it until half is. Returns whether the key
 * is still this client's.
 */
export function* freshen(caller: DataCaller, name: ByteString, held: Held, leftMs: () => number): Task<boolean> {
  for (let renewals = 0; ; renewals++) {
    const tookMs = caller.clock.monotonicMs() - held.sentAtMs;
    if (tookMs <= held.ttlMs / 2) return true;
    if (renewals === slowRenewalsMax)
      throw new UnavailableError(
        `a write takes ${Math.round(tookMs)} ms, which is over half of ttlMs of ${held.ttlMs}; choose a longer one`,
      );
    if (!(yield* renew(caller, name, held, leftMs()))) return false;
  }
}

/** Deletes the key, and `others` with it, if it is still this client's. */
export function letGo(
  caller: DataCaller,
  name: ByteString,
  { key, revision }: Pick<Held, "key" | "revision">,
  timeoutMs: number,
  others: ByteString[] = [],
): Task<unknown> {
  const ops = [key, ...others].map((each) => ({ op: "delete" as const, key: each }));
  return txn(caller, name, { checks: [{ key, revision }], ops }, timeoutMs);
}

/**
 * As `letGo`, for a key whose write went unanswered, and which is known as this client's only by its value. It deletes
 * `first` as it looks, because a mere read could overtake that write.
 */
export function* disown(
  caller: DataCaller,
  name: ByteString,
  { key, value, first }: { key: ByteString; value: Uint8Array; first: ByteString },
  timeoutMs: number,
): Task<void> {
  const ops = [
    { op: "delete" as const, key: first },
    { op: "get" as const, key },
  ];
  const [, result] = (yield* txn(caller, name, { checks: [], ops }, timeoutMs)).results;
  const entry = result?.op === "get" ? result.entry : undefined;
  if (entry && Buffer.compare(entry.value, value) === 0)
    yield* letGo(caller, name, { key, revision: entry.revision }, timeoutMs);
}

/**
 * Rule 15: keeps a key alive, and calls `lost` before it can have expired, by this client's own monotonic clock. Returns a
 * function that stops it.
 */
export function keepAlive(
  caller: DataCaller,
  name: ByteString,
  held: Held,
  lost: (error: DPaxosError) => void,
): () => void {
  const { clock } = caller;
  const late = (): Error => lateness(held);
  function* renewOnce(): Task<void> {
    yield* sleep(clock, Math.max(0, held.sentAtMs + held.ttlMs / 3 - clock.monotonicMs()));
    for (;;) {
      const result = yield* attempt(renew(caller, name, held, held.ttlMs));
      if (result === true) return;
      if (result === false) throw new ConflictError("it has expired, or its partition was deleted or restored");
      yield* sleep(clock, held.ttlMs / 20);
    }
  }
  function* run(): Task<void> {
    for (;;) {
      const leftMs = usableUntilMs(held) - clock.monotonicMs();
      if (leftMs <= 0) throw late();
      yield* withTimeout(clock, leftMs, renewOnce(), late);
    }
  }
  let isStopped = false;
  const interrupt = launch(
    run(),
    () => undefined,
    (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      if (!isStopped) lost(error);
    },
  );
  return () => {
    isStopped = true;
    interrupt(new ClosedError("it was let go"));
  };
}
