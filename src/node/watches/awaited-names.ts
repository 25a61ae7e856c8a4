import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import { ClosedError, DPaxosError } from "../../base/errors.js";
import { launch, type Interrupt, type Task } from "../../base/task.js";
import { directoryName } from "../../cluster/genesis.js";
import type { Directories } from "../../directory/directories.js";
import { listingPrefix, nameInKey } from "../../directory/listing.js";
import type { Tuning } from "../../model/tuning.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import { heldRequestTimeoutMs } from "../../rpc/router.js";
import { ChangeReader } from "../../sdk/change-reader.js";
import { unavailable, type CallOf } from "../../wire/call.js";
import type { StreamTable } from "./stream-table.js";
import type { Topic } from "./stream.js";

const listings = { start: listingPrefix, end: prefixEnd(listingPrefix) };

interface AwaitedName extends Topic {
  /** The calls that wait for the directory to confirm that the name has no partition. */
  readonly calls: Set<CallOf<"awaitName">>;
}

interface AwaitedNamesOptions {
  streams: Pick<StreamTable, "subscribe">;
  directory: Pick<Directories, "read" | "isGenerated">;
  /** The node's own client. */
  rpc: DataRpc;
  tuning: Pick<Tuning, "watchHoldMs">;
}

/**
 * The subscriptions to names that have no partition. While there are any, the node itself watches the directory's
 * listings, with one watch for all names. A subscription ends when its listing changes, or that watch fails.
 */
export class AwaitedNames {
  readonly #options: AwaitedNamesOptions;
  readonly #byName = new Map<ByteString, AwaitedName>();
  /** The watch of the directory. Its reader has a revision once it has begun. */
  #watch: { reader: ChangeReader; interrupt?: Interrupt } | undefined;

  constructor(options: AwaitedNamesOptions) {
    this.#options = options;
  }

  submit(call: CallOf<"awaitName">): void {
    const { name } = call.request;
    if (this.#options.directory.isGenerated(name))
      return call.answer(unavailable("a generated name cannot be awaited"));
    const awaited = this.#byName.get(name) ?? this.#add(name);
    awaited.calls.add(call);
    if (!this.#watch) this.#startWatch();
    else if (this.#watch.reader.revision !== null) this.#confirm(awaited, call);
  }

  stopIfUnused(): void {
    if (this.#byName.size === 0) this.close();
  }

  close(): void {
    this.#watch?.interrupt?.(new ClosedError("no name is awaited"));
  }

  #add(name: ByteString): AwaitedName {
    const awaited: AwaitedName = {
      calls: new Set(),
      subscriptions: new Set(),
      emptied: () => {
        if (awaited.calls.size + awaited.subscriptions.size === 0) this.#byName.delete(name);
      },
    };
    this.#byName.set(name, awaited);
    return awaited;
  }

  /** Reads the listing. The watch has begun before, so it shows every change that this read does not. */
  #confirm(awaited: AwaitedName, call: CallOf<"awaitName">): void {
    const { directory, streams } = this.#options;
    const { name, deletedAt } = call.request;
    directory.read(name, (result) => {
      if (!awaited.calls.delete(call)) return;
      const isAbsent =
        !(result instanceof DPaxosError) &&
        result.listing?.type !== "live" &&
        (result.listing?.tombstone.revision ?? 0) === deletedAt;
      const nothing = { type: "changes" as const, revision: deletedAt, changes: [] };
      // The name is passed as a range so that its size counts against the bound.
      if (isAbsent && streams.subscribe(call, awaited, { start: name, end: name }, nothing)) return;
      call.answer(unavailable("the name cannot be awaited; look it up again"));
      awaited.emptied();
    });
  }

  #startWatch(): void {
    const reader = new ChangeReader(this.#options.rpc, directoryName, listings, null);
    this.#watch = { reader };
    const watch = this.#watch;
    const ended = (error: unknown): void => {
      if (!(error instanceof DPaxosError)) throw error;
      this.#watch = undefined;
      for (const name of this.#byName.keys()) this.#end(name);
    };
    watch.interrupt = launch(this.#follow(reader), ended, ended);
  }

  /** Fails if the directory cannot be reached, so that the clients turn to another node. */
  *#follow(reader: ChangeReader): Task<never> {
    const timeoutMs = this.#options.tuning.watchHoldMs + heldRequestTimeoutMs;
    yield* reader.poll(timeoutMs);
    for (const awaited of this.#byName.values()) for (const call of awaited.calls) this.#confirm(awaited, call);
    for (;;) for (const [, key] of yield* reader.poll(timeoutMs)) this.#end(nameInKey(key));
  }

  #end(name: ByteString): void {
    const awaited = this.#byName.get(name);
    if (!awaited) return;
    this.#byName.delete(name);
    for (const call of awaited.calls) call.answer(unavailable("the name cannot be awaited; look it up again"));
    awaited.calls.clear();
    for (const subscription of awaited.subscriptions) subscription.stream.end(subscription);
  }
}
