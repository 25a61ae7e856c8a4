import type { ByteString } from "../../base/byte-string.js";
import { asError, ClosedError, DPaxosError } from "../../base/errors.js";
import { launch, wait, type Task } from "../../base/task.js";
import { DuePartitions, type TopicConnection, type TopicFilter } from "./due-partitions.js";

/** A consumer leases as many items ahead as its caller handles in this long, and at most this many. */
const aheadMs = 100;
const aheadMax = 64;
/** Once the caller has spent this long on an item, the nodes are told to turn to other consumers. */
const busyMs = 50;
/** A lease that takes this long no longer keeps the consumer from trying other partitions, up to `leasesMax` at once. */
const slowLeaseMs = 100;
const leasesMax = 256;
/** After these errors a partition is left for the nodes to offer again. Any other ends the consumer. */
const passingCodes = ["UNAVAILABLE", "OVERLOADED", "OUTCOME_UNKNOWN", "DENIED"];

export interface ConsumerOptions<Item> extends TopicFilter {
  leaseMs: number;
  /** Takes up to `count` items of the partition's due work. */
  lease(name: ByteString, count: number): Task<Item[]>;
  /** Ends the lease of an item that the caller has not seen. */
  giveBack(item: Item): void;
}

/**
 * Leases the due work of a topic from any partitions, and hands it to its caller (rule 21). It leases only while
 * the caller waits, so a slow caller does not hold work that another consumer could do.
 */
export class Consumer<Item> {
  readonly #connection: TopicConnection;
  readonly #options: ConsumerOptions<Item>;
  readonly #due: DuePartitions;
  readonly #leased: { item: Item; atMs: number }[] = [];
  /** How many items the recent leases in flight have asked for, and how many leases are in flight in all. */
  #expectedItems = 0;
  #leases = 0;
  /** About how long the caller takes for an item, and when it got the last. */
  #itemMs: number | undefined;
  #handedAtMs: number | undefined;
  #waiter: { count: number; done: (result: Item[] | Error) => void } | undefined;
  #error: Error | undefined;
  #cancelPause: (() => void) | undefined;

  constructor(connection: TopicConnection, options: ConsumerOptions<Item>) {
    this.#connection = connection;
    this.#options = options;
    this.#due = new DuePartitions(connection, options, () => this.#advance());
  }

  /** Waits for at least one item, and returns up to `count`. One call may wait at a time. */
  next(count = 1): Task<Item[]> {
    return wait((done) => {
      if (this.#handedAtMs !== undefined) {
        const tookMs = this.#nowMs - this.#handedAtMs;
        this.#itemMs = Math.max(tookMs, ((this.#itemMs ?? aheadMs / 4) + tookMs) / 2);
        this.#handedAtMs = undefined;
      }
      this.#cancelPause?.();
      this.#waiter = { count, done };
      this.#advance();
      return () => (this.#waiter = undefined);
    });
  }

  /** A call of `next` that waits fails with `reason`. */
  close(reason: Error = new ClosedError("the consumer was closed")): void {
    this.#error ??= reason;
    this.#cancelPause?.();
    this.#due.pause();
    this.#advance();
  }

  get #nowMs(): number {
    return this.#connection.rpc.clock.monotonicMs();
  }

  #advance(): void {
    const options = this.#options;
    const error = this.#error ?? this.#due.error;
    // An item that has waited here would leave the caller too little of its lease.
    const isOld = ({ atMs }: { atMs: number }): boolean => this.#nowMs - atMs > options.leaseMs / 4;
    for (let first = this.#leased[0]; first && (error || isOld(first)); first = this.#leased[0]) {
      this.#leased.shift();
      options.giveBack(first.item);
    }
    const waiter = this.#waiter;
    if (!waiter) return;
    const isReady = this.#leased.length >= (this.#expectedItems > 0 ? waiter.count : 1);
    const result = error ?? (isReady ? this.#leased.splice(0, waiter.count).map(({ item }) => item) : undefined);
    if (result) [this.#waiter, this.#handedAtMs] = [undefined, this.#nowMs];
    if (!error) this.#leaseMore(result ? 0 : waiter.count);
    if (result && !error) this.#cancelPause = this.#connection.rpc.clock.after(busyMs, () => this.#due.pause());
    if (result) waiter.done(result);
  }

  /** `waiting` is how many items the caller waits for. */
  #leaseMore(waiting: number): void {
    const budgetMs = Math.min(aheadMs, this.#options.leaseMs / 8);
    const ahead = this.#itemMs === undefined ? 0 : Math.min(Math.floor(budgetMs / (this.#itemMs + 0.01)), aheadMax);
    const wanted = Math.min(ahead + waiting - this.#leased.length - this.#expectedItems, leasesMax - this.#leases);
    // While the caller has work, leases wait until they can be large.
    if (wanted <= 0 || (waiting === 0 && 2 * wanted < ahead)) return;
    const names = this.#due.take(wanted, ahead + 1);
    for (const name of names) this.#lease(name, Math.ceil(wanted / names.length));
  }

  #lease(name: ByteString, count: number): void {
    const { clock } = this.#connection.rpc;
    let expected = count;
    const stopExpecting = (): void => {
      this.#expectedItems -= expected;
      expected = 0;
      clock.soon(() => this.#advance());
    };
    const cancelTimer = clock.after(slowLeaseMs, stopExpecting);
    const end = (items: Item[]): void => {
      for (const item of items) this.#leased.push({ item, atMs: this.#nowMs });
      this.#leases--;
      cancelTimer();
      stopExpecting();
    };
    this.#expectedItems += count;
    this.#leases++;
    launch(this.#options.lease(name, count), end, (error) => {
      if (!(error instanceof DPaxosError && passingCodes.includes(error.code))) this.#error ??= asError(error);
      end([]);
    });
  }
}
