import { hashOf } from "../../base/byte-string.js";
import type { ClientCommand } from "../../kv/commands.js";
import type { CallOf } from "../../wire/call.js";

export type WriteCall = CallOf<"write" | "destroy" | "load" | "twoPhase">;

/** A write that waits at the leader for its result. */
export interface PendingWrite {
  readonly command: ClientCommand;
  /** The first attempt of this write that arrived here, and any later ones. */
  readonly call: WriteCall;
  retries: WriteCall[] | undefined;
  state: "queued" | "proposed" | "removed";
  nextInQueue: PendingWrite | undefined;
  nextInBucket: PendingWrite | undefined;
}

type Buckets = (PendingWrite | undefined)[];

function bucketOf({ client, sequence }: ClientCommand, { length }: Buckets): number {
  return length === 1 ? 0 : (hashOf(client) + sequence) & (length - 1);
}

function addTo(buckets: Buckets, write: PendingWrite): void {
  const bucket = bucketOf(write.command, buckets);
  write.nextInBucket = buckets[bucket];
  buckets[bucket] = write;
}

function isFor({ command }: PendingWrite, { client, sequence }: ClientCommand): boolean {
  return command.sequence === sequence && command.client === client;
}

/** The writes that wait at one leader: by client and sequence, and in a queue until they are proposed. */
export class PendingWrites {
  queuedCount = 0;
  proposedCount = 0;
  /**
   * A hash table, which has one bucket while few writes wait. A `Map` would need a string for each key, and a long-lived
   * one makes V8 promote every write that passes through it to the old generation.
   */
  #buckets: Buckets = [undefined];
  #queueFirst: PendingWrite | undefined;
  #queueLast: PendingWrite | undefined;

  /** Queues the write. If it already waits, `call` gets the same result. */
  add(command: ClientCommand, call: WriteCall): void {
    const earlier = this.#find(command);
    call.enter?.(earlier?.state === "proposed" ? "commit" : "queue");
    if (earlier) {
      (earlier.retries ??= []).push(call);
      return;
    }
    const write: PendingWrite = {
      command,
      call,
      retries: undefined,
      state: "queued",
      nextInQueue: undefined,
      nextInBucket: undefined,
    };
    if (this.queuedCount + this.proposedCount > 2 * this.#buckets.length) this.#grow();
    addTo(this.#buckets, write);
    if (this.#queueLast) this.#queueLast.nextInQueue = write;
    else this.#queueFirst = write;
    this.#queueLast = write;
    this.queuedCount++;
  }

  /** Takes the oldest write from the queue, and counts it as proposed. */
  dequeue(): ClientCommand | undefined {
    for (let write = this.#queueFirst; write; write = this.#queueFirst) {
      this.#queueFirst = write.nextInQueue;
      write.nextInQueue = undefined;
      if (!this.#queueFirst) this.#queueLast = undefined;
      if (write.state === "removed") continue;
      write.state = "proposed";
      write.call.enter?.("commit");
      this.queuedCount--;
      this.proposedCount++;
      return write.command;
    }
    return undefined;
  }

  /** Removes and returns the write with the command's client and sequence, if one waits. */
  remove(command: ClientCommand): PendingWrite | undefined {
    const write = this.#find(command);
    if (!write) return undefined;
    this.#unlink(write);
    if (write.state === "proposed") this.proposedCount--;
    else if (--this.queuedCount === 0) this.#queueFirst = this.#queueLast = undefined;
    write.state = "removed";
    if (this.queuedCount + this.proposedCount === 0 && this.#buckets.length > 1) this.#buckets = [undefined];
    return write;
  }

  /** Removes and returns all the writes. Each keeps the state that it had. */
  removeAll(): PendingWrite[] {
    const writes = this.#all();
    this.#buckets = [undefined];
    this.#queueFirst = this.#queueLast = undefined;
    this.queuedCount = this.proposedCount = 0;
    return writes;
  }

  #all(): PendingWrite[] {
    const writes: PendingWrite[] = [];
    for (const first of this.#buckets) for (let write = first; write; write = write.nextInBucket) writes.push(write);
    return writes;
  }

  #find(command: ClientCommand): PendingWrite | undefined {
    let write = this.#buckets[bucketOf(command, this.#buckets)];
    while (write && !isFor(write, command)) write = write.nextInBucket;
    return write;
  }

  #grow(): void {
    const buckets: Buckets = new Array<undefined>(16 * this.#buckets.length).fill(undefined);
    for (const write of this.#all()) addTo(buckets, write);
    this.#buckets = buckets;
  }

  #unlink(write: PendingWrite): void {
    const bucket = bucketOf(write.command, this.#buckets);
    let before = this.#buckets[bucket];
    if (before === write) this.#buckets[bucket] = write.nextInBucket;
    else while (before && before.nextInBucket !== write) before = before.nextInBucket;
    if (before && before !== write) before.nextInBucket = write.nextInBucket;
    write.nextInBucket = undefined;
  }
}
