import { DPaxosError } from "../base/errors.js";
import { launch, sleep, type Task } from "../base/task.js";
import { membershipKey, readMembership } from "../cluster/membership.js";
import { idsPerZoneDirectory } from "../model/descriptor.js";
import { holdMsMax } from "../wire/call.js";
import type { DirectoryClient, DirectoryClientOptions } from "./directory-client.js";
import { readKeys, swapMembership } from "./records.js";

const timeoutMs = 4000;
/** A create waits this long for the record. Its call is held for twice as long. */
const waitMsMax = holdMsMax / 2;
const retryMs = 500;
const searchEveryMs = 10_000;

/**
 * Records in the membership that a zone's directory is in use, so that the list of all partitions includes it. The first
 * creates wait for that, unless the global directory is out of reach. It is then done as soon as that is back.
 */
export class FirstUses {
  readonly #options: DirectoryClientOptions;
  readonly #global: Pick<DirectoryClient, "seemsUp">;
  /** The numbers of the directories whose use is yet to be recorded, each with the creates that still wait. */
  readonly #pending = new Map<number, (() => void)[] | undefined>();
  /** What this node has recorded. Its own membership may not show that yet. */
  readonly #recorded = new Set<number>();
  #isRunning = false;
  #lastSearch = { changes: -1, version: -1, atMs: 0 };

  constructor(options: DirectoryClientOptions, global: Pick<DirectoryClient, "seemsUp">) {
    this.#options = options;
    this.#global = global;
  }

  /** Calls `then` once the use of that directory is recorded, or is not worth waiting for. */
  announce(number: number, then: () => void): void {
    if (this.#isRecorded(number)) return then();
    if (!this.#pending.has(number)) {
      this.#pending.set(number, this.#global.seemsUp ? [] : undefined);
      this.#options.clock.after(waitMsMax, () => this.#release(number));
    }
    const waiting = this.#pending.get(number);
    waiting?.push(then);
    this.#maybeRecord();
    if (!waiting) then();
  }

  /**
   * The node that made the first use may have stopped before it could record that. So every node looks for partitions of
   * unused directories, now and then and whenever the members or their health have changed. `firstIdFrom` gives the next id that has data here.
   */
  tick(firstIdFrom: (id: number) => number | undefined): void {
    const { cluster, detector, clock } = this.#options;
    const { version, directories = [] } = cluster.membership;
    const [last, atMs] = [this.#lastSearch, clock.monotonicMs()];
    if (last.changes !== detector.changes || last.version !== version || atMs - last.atMs > searchEveryMs) {
      this.#lastSearch = { changes: detector.changes, version, atMs };
      for (const { number, info } of directories) {
        if (this.#isRecorded(number) || this.#pending.has(number)) continue;
        const { id } = info.birth;
        if ((firstIdFrom(id + 1) ?? Infinity) < id + idsPerZoneDirectory) this.#pending.set(number, undefined);
      }
    }
    this.#maybeRecord();
  }

  #isRecorded(number: number): boolean {
    return this.#options.cluster.membership.directories?.[number]?.isUsed === true || this.#recorded.has(number);
  }

  #release(number: number): void {
    const waiting = this.#pending.get(number) ?? [];
    if (this.#isRecorded(number)) this.#pending.delete(number);
    else this.#pending.set(number, undefined);
    for (const then of waiting) then();
  }

  #maybeRecord(): void {
    if (this.#isRunning || this.#pending.size === 0 || !this.#global.seemsUp) return;
    this.#isRunning = true;
    const end = (): void => void (this.#isRunning = false);
    launch(this.#record(), end, (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      this.#options.clock.after(retryMs, end);
    });
  }

  *#record(): Task<void> {
    const { rpc, cluster, clock } = this.#options;
    for (let { membership } = cluster, conflicts = 0; this.#pending.size > 0;) {
      const numbers = [...this.#pending.keys()];
      const before = membership.directories ?? [];
      const directories = before.map((each) => (numbers.includes(each.number) ? { ...each, isUsed: true } : each));
      const isDone = numbers.every((number) => before[number]?.isUsed);
      if (isDone || (yield* swapMembership(rpc, { ...membership, directories }, timeoutMs))) {
        for (const number of numbers) this.#recorded.add(number);
        for (const number of numbers) this.#release(number);
        ({ membership } = cluster);
        continue;
      }
      if (++conflicts > 4) yield* sleep(clock, retryMs);
      const [stored] = yield* readKeys(rpc, [membershipKey], timeoutMs);
      if (stored) membership = readMembership(stored);
    }
  }
}
