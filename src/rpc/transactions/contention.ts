import type { ByteString } from "../../base/byte-string.js";
import { wait, type Task } from "../../base/task.js";
import { limits, transactionLimits } from "../../kv/limits.js";
import type { Bounds } from "../../kv/two-phase/holds.js";
import type { RpcClient } from "../rpc-client.js";
import { ConflictQueue, type Claim } from "./conflict-queue.js";
import type { TransactionRun } from "./run.js";

/** A claim is given up after this long and three runs, so that a slow function does not hold up the others. */
const claimMs = 2000;

const reserveCallMs = 1500;
/** Once a transaction has had to reserve, this many in its queue do so without first losing to other clients as well. */
const reservingTurnsMax = 32;

/** By transport, which the callers of one user share at a gateway. */
const queues = new WeakMap<RpcClient["transport"], ConflictQueue>();

/** No name contains this byte. The empty key stands for any range of the partition. */
function claimedKey(name: ByteString, key: ByteString): string {
  return `${name}\xff${key}`;
}

/**
 * Gets one transaction its turn after conflicts. It waits behind the same client's other transactions on its keys. If it still
 * loses, it reserves those keys at their partitions, against other clients.
 */
export class Contention {
  readonly #rpc: RpcClient;
  readonly #queue: ConflictQueue;
  #beganAtMs: number;
  /** What the runs so far have used, by partition. */
  readonly #used = new Map<ByteString, { keys: Set<ByteString>; written: Set<ByteString>; ranges: Bounds[] }>();
  #claim: Claim | undefined;
  #cancelLapse: (() => void) | undefined;
  #ticket: number | undefined;

  constructor(rpc: RpcClient) {
    this.#rpc = rpc;
    const queue = queues.get(rpc.transport);
    this.#queue = queue ?? new ConflictQueue();
    if (!queue) queues.set(rpc.transport, this.#queue);
    this.#beganAtMs = rpc.transport.timeMs();
  }

  /** Whether the client's other transactions on its keys have been kept back. */
  get hasTurn(): boolean {
    return this.#claim !== undefined;
  }

  /** Whether the transactions before it in the queue have found other clients in their way. */
  get expectsRivals(): boolean {
    return (this.#claim?.reservingTurns ?? 0) > 0;
  }

  /** Whether the run would write what an earlier loser is waiting for. It must then queue, and not commit. */
  mustYield({ parts }: TransactionRun): boolean {
    if (this.#queue.isEmpty) return false;
    const isTaken = (name: ByteString, key: ByteString): boolean =>
      this.#queue.isTaken(claimedKey(name, key), this.#claim);
    return [...parts.values()].some(
      ({ name, writtenKeys }) =>
        writtenKeys.length > 0 && (isTaken(name, "") || writtenKeys.some((key) => isTaken(name, key))),
    );
  }

  /** Waits for the earlier transactions on the keys of `lost`, which took `runMs`. */
  *awaitTurn(lost: TransactionRun, runMs: number): Task<void> {
    const keys = this.#noteUsed(lost);
    this.#cancelLapse?.();
    const held = this.#claim;
    if (!held || [...keys].some((key) => !held.keys.has(key))) {
      this.endTurn();
      this.#claim = this.#queue.add(keys);
      yield* this.#claim.untilFirst();
      // It goes behind the other clients that are waiting, or it would take the turn that one of them has just been given.
      if (this.expectsRivals && this.#ticket === undefined) this.#beganAtMs = this.#rpc.transport.timeMs();
    }
    this.#cancelLapse = this.#rpc.clock.after(claimMs + 3 * runMs, () => this.endTurn());
  }

  /**
   * Asks each partition to have other clients' writes yield for a while. A partition answers once no older reservation is in
   * the way of this transaction's writes, so clients take turns. A call that fails is only a turn lost.
   */
  reserve(forMs: number): Task<undefined> {
    if (this.#claim) this.#claim.reservingTurns ||= reservingTurnsMax;
    return wait((done) => {
      let waiting = this.#used.size;
      if (waiting === 0) done(undefined);
      this.#sendReservation(Math.min(forMs, transactionLimits.reserveMs), () => {
        if (--waiting === 0) done(undefined);
      });
      return undefined;
    });
  }

  endTurn(): void {
    const claim = this.#claim;
    this.#cancelLapse?.();
    this.#claim = undefined;
    if (claim) this.#queue.remove(claim);
  }

  end(): void {
    if (this.#ticket !== undefined) this.#sendReservation(0, () => undefined);
    this.endTurn();
  }

  /** A time of 0 ends the reservation. */
  #sendReservation(forMs: number, answered: () => void): void {
    const ticket = (this.#ticket ??= this.#rpc.nextSequence());
    const reservation = { type: "reserve", ticket, beganAtMs: this.#beganAtMs, forMs } as const;
    for (const [name, { keys, written, ranges }] of this.#used) {
      const footprint =
        forMs > 0
          ? { reads: [...keys].filter((key) => !written.has(key)), ranges, writes: [...written] }
          : { reads: [], ranges: [], writes: [] };
      this.#rpc.call(name, { ...reservation, footprint }, { timeoutMs: reserveCallMs }, answered);
    }
  }

  /** A run that was ended early has used only some of its keys, so those of all runs are kept. Returns the keys to claim. */
  #noteUsed({ parts }: TransactionRun): Set<string> {
    const claimed = new Set<string>();
    for (const { name, reads, writtenKeys, ranges } of parts.values()) {
      if (!this.#used.has(name) && this.#used.size >= 2 * transactionLimits.partitions) continue;
      const used = this.#used.get(name) ?? { keys: new Set(), written: new Set(), ranges: [] };
      this.#used.set(name, used);
      for (const key of [...reads.keys(), ...writtenKeys])
        if (used.keys.size < limits.transactionItems) used.keys.add(key);
      for (const key of writtenKeys) if (used.keys.has(key)) used.written.add(key);
      if (ranges.length > 0) used.ranges = ranges.map(({ start, end }) => ({ start, end }));
      if (this.#queue.isTaken(claimedKey(name, ""), undefined)) claimed.add(claimedKey(name, ""));
    }
    for (const [name, { keys, ranges }] of this.#used)
      for (const key of ranges.length > 0 ? ["", ...keys] : keys) claimed.add(claimedKey(name, key));
    return claimed;
  }
}
