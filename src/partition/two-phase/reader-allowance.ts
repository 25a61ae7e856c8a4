import type { ByteString } from "../../base/byte-string.js";
import type { StateMachine } from "../../kv/state-machine.js";
import { isWithin } from "../../kv/two-phase/holds.js";
import { TwoPhaseRecords } from "../../kv/two-phase/records.js";
import { rightsIn } from "../../security/rights-table.js";
import type { PartitionContext } from "../partition-context.js";
import type { Reservations } from "./reservations.js";

type Context = Pick<PartitionContext, "now" | "descriptor" | "cluster">;

/** Readers may delay writers for this long at a stretch, and for this share of the time in the long run. */
const creditMsMax = 1500;
const share = 0.25;

/** How long a participant waits for the decision on a reader's transaction, whatever that has asked for. */
export const readerHoldMsMax = 3000;

/**
 * Bounds how long _readers_ delay a partition's writers. A reader is a user that may read the partition but not write it,
 * and whose transactions hold and reserve keys there all the same. Only the time in which a writer waits for them counts.
 */
export class ReaderAllowance {
  readonly #context: Context;
  readonly #machine: StateMachine;
  readonly #reservations: Reservations;
  #creditMs = creditMsMax;
  #countedAtMs = 0;
  /** The keys of a write that readers are in the way of. */
  #awaited: ByteString[] | undefined;

  constructor(context: Context, machine: StateMachine, reservations: Reservations) {
    this.#context = context;
    this.#machine = machine;
    this.#reservations = reservations;
  }

  get isFull(): boolean {
    return !this.#awaited && this.#creditNowMs === creditMsMax;
  }

  /** While it is used up, readers' prepares end in a conflict, and their reservations do not count. */
  get isUsedUp(): boolean {
    return this.#creditNowMs <= 0;
  }

  isReader(client: string): boolean {
    const { cluster, descriptor } = this.#context;
    return !rightsIn(cluster.membership).allows(client, "write", descriptor.name);
  }

  noteWrite(keys: ByteString[]): void {
    if (!this.#context.cluster.membership.users) return;
    if (this.isUsedUp) this.#reservations.dropReaders();
    this.update();
    if (!this.#awaited && keys.length > 0 && this.#areInWayOf(keys)) this.#await(keys);
  }

  /** Call it when holds or reservations have ended. */
  update(): void {
    if (this.#awaited && !this.#areInWayOf(this.#awaited)) this.#await(undefined);
  }

  #await(keys: ByteString[] | undefined): void {
    this.#creditMs = this.#creditNowMs;
    this.#countedAtMs = this.#context.now();
    this.#awaited = keys;
  }

  /** The debt is bounded, as a hold that a fault has made long is not the reader's doing. */
  get #creditNowMs(): number {
    const gainMs = (this.#context.now() - this.#countedAtMs) * (this.#awaited ? share - 1 : share);
    return Math.max(-readerHoldMsMax, Math.min(creditMsMax, this.#creditMs + gainMs));
  }

  /** Whether readers hold or reserve one of the keys, or leave writers little room to prepare. */
  #areInWayOf(keys: ByteString[]): boolean {
    if (this.#reservations.isReservedByReader(keys)) return true;
    if (!this.#machine.head.twoPhase) return false;
    const { prepared, holds } = this.#machine.records;
    const readers = [...prepared.values()].filter(
      ({ id, footprint }) => footprint.writes.length === 0 && this.isReader(id.client),
    );
    if (TwoPhaseRecords.takeMuchRoom(readers)) return true;
    const held = new Set(keys.filter((key) => holds.blocksWrite(key)));
    return readers.some(
      ({ footprint: { reads, ranges } }) =>
        reads.some((key) => held.has(key)) || ranges.some((range) => [...held].some((key) => isWithin(range, key))),
    );
  }
}
