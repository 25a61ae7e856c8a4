import { hashOf } from "../../base/byte-string.js";
import type { ClientCommand } from "../../kv/commands.js";
import type { Call } from "../../wire/call.js";

/** A write that waits at the leader for its result. */
export interface PendingWrite {
  readonly command: ClientCommand;
  /** The first attempt of this write that arrived here, and any later ones. */
  readonly call: Call;
  retries: Call[] | undefined;
  state: "queued" | "proposed" | "removed";
  nextInQueue: PendingWrite | undefined;
  nextWithHash: PendingWrite | undefined;
}

function hashOfWrite({ client, sequence }: ClientCommand): number {
  return (hashOf(client) + sequence) | 0;
}

function isFor({ command }: PendingWrite, { client, sequence }: ClientCommand): boolean {
  return command.sequence === sequence && command.client === client;
}

/**
 * The writes that wait at one leader: by client and sequence, and in a queue until they are proposed. Most partitions
 * have none or one, so it holds no array, and no map before there are two.
 */
export class PendingWrites {
  queuedCount = 0;
  proposedCount = 0;
  #only: PendingWrite | undefined;
  #byHash: Map<number, PendingWrite> | undefined;
  #queueFirst: PendingWrite | undefined;
  #queueLast: PendingWrite | undefined;

  /** Queues the write. If it already waits, `call` gets the same result. */
  add(command: ClientCommand, call: Call): void {
    const earlier = this.#find(command);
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
      nextWithHash: undefined,
    };
    if (this.#only) this.#index(this.#only);
    if (this.#byHash) this.#index(write);
    this.#only = this.#byHash ? undefined : write;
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
    if (this.#byHash) this.#unindex(this.#byHash, write);
    this.#only = undefined;
    if (write.state === "proposed") this.proposedCount--;
    else if (--this.queuedCount === 0) this.#queueFirst = this.#queueLast = undefined;
    write.state = "removed";
    return write;
  }

  /** Removes and returns all the writes. Each keeps the state that it had. */
  removeAll(): PendingWrite[] {
    const writes = this.#only ? [this.#only] : [];
    for (const first of this.#byHash?.values() ?? [])
      for (let write: PendingWrite | undefined = first; write; write = write.nextWithHash) writes.push(write);
    this.#only = this.#byHash = this.#queueFirst = this.#queueLast = undefined;
    this.queuedCount = this.proposedCount = 0;
    return writes;
  }

  #find(command: ClientCommand): PendingWrite | undefined {
    let write = this.#only ?? this.#byHash?.get(hashOfWrite(command));
    while (write && !isFor(write, command)) write = write.nextWithHash;
    return write;
  }

  #index(write: PendingWrite): void {
    const hash = hashOfWrite(write.command);
    this.#byHash ??= new Map();
    write.nextWithHash = this.#byHash.get(hash);
    this.#byHash.set(hash, write);
  }

  #unindex(byHash: Map<number, PendingWrite>, write: PendingWrite): void {
    const hash = hashOfWrite(write.command);
    let before = byHash.get(hash);
    if (before !== write) {
      while (before && before.nextWithHash !== write) before = before.nextWithHash;
      if (before) before.nextWithHash = write.nextWithHash;
    } else if (write.nextWithHash) byHash.set(hash, write.nextWithHash);
    else byHash.delete(hash);
    if (byHash.size === 0) this.#byHash = undefined;
  }
}
