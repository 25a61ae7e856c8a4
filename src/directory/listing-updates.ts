import type { ByteString } from "../base/byte-string.js";
import type { Operation, StoredValue } from "../kv/commands.js";
import { mergeViews, type PartitionInfo } from "../paxos/view.js";
import type { CallBody } from "../rpc/pending-call.js";
import type { AnswerOf } from "../wire/requests.js";
import { encodeListing, listingKey, readListing, type Listing } from "./listing.js";

const batchMax = 64;
/** How often a batch is read and written before its conflicts count as a failure. */
const roundsMax = 4;

/** Sends one transaction to the directory. */
type CallDirectory = (work: CallBody, fail: () => void, then: (outcome: AnswerOf<"txn">) => void) => void;

interface Update {
  name: ByteString;
  /** Returns the listing to store, or undefined to leave it as it is. */
  next(listing: Listing | undefined): Listing | undefined;
  done(succeeded: boolean): void;
}

/** The listing with the partition's view and mark merged in. Undefined if they add nothing, or it is another partition's. */
function merged(old: Listing | undefined, { birth, view }: PartitionInfo, epoch = 0): Listing | undefined {
  if (old?.type !== "live" || old.birth.id !== birth.id) return undefined;
  const next = mergeViews(old.view, view);
  if (epoch > (old.conformed ?? 0)) return { ...old, view: next, conformed: epoch };
  return next === old.view ? undefined : { ...old, view: next };
}

/**
 * Reads and changes listings for background work, many to a request. One batch is in flight at a time, and what is asked for
 * meanwhile forms the next. Each partition asks for one thing at a time, which bounds the queue.
 */
export class ListingUpdates {
  readonly #call: CallDirectory;
  readonly #clusterVersion: () => number;
  readonly #queue: Update[] = [];
  #isBusy = false;

  constructor(call: CallDirectory, clusterVersion: () => number) {
    this.#clusterVersion = clusterVersion;
    this.#call = call;
  }

  update(info: PartitionInfo, conformed: number | undefined, done: (succeeded: boolean) => void): void {
    this.#add({ name: info.birth.name, next: (old) => merged(old, info, conformed), done });
  }

  /** `done` gets null if the directory does not answer. */
  read(name: ByteString, done: (listing: Listing | undefined | null) => void): void {
    let found: Listing | undefined;
    this.#add({ name, next: (old) => void (found = old), done: (succeeded) => done(succeeded ? found : null) });
  }

  #add(update: Update): void {
    this.#queue.push(update);
    if (!this.#isBusy) this.#sendNext();
  }

  #sendNext(): void {
    this.#isBusy = this.#queue.length > 0;
    if (this.#isBusy) this.#read(this.#queue.splice(0, batchMax), roundsMax);
  }

  #finish(batch: Update[], succeeded: boolean): void {
    for (const update of batch) update.done(succeeded);
    this.#sendNext();
  }

  #read(batch: Update[], rounds: number): void {
    const ops = batch.map(({ name }) => ({ op: "get" as const, key: listingKey(name) }));
    const fail = (): void => this.#finish(batch, false);
    this.#call({ type: "read", checks: [], ops }, fail, ({ results }) => {
      const stored = results.map((result) => (result.op === "get" && result.entry) || undefined);
      this.#write(batch, stored, rounds);
    });
  }

  /** Writes the listings that change, on condition that none of them has changed since it was read. */
  #write(batch: Update[], stored: (StoredValue | undefined)[], rounds: number): void {
    const changes = new Map<ByteString, { listing: Listing; revision: number }>();
    const waiting: Update[] = [];
    for (const [index, update] of batch.entries()) {
      const entry = stored[index];
      const key = listingKey(update.name);
      const listing = update.next(changes.get(key)?.listing ?? (entry && readListing(entry)));
      if (listing) changes.set(key, { listing, revision: entry?.revision ?? 0 });
      if (changes.has(key)) waiting.push(update);
      else update.done(true);
    }
    if (changes.size === 0) return this.#sendNext();
    const checks = [...changes].map(([key, { revision }]) => ({ key, revision }));
    const ops = [...changes].map(([key, { listing }]): Operation => ({
      op: "put",
      key,
      value: encodeListing(listing, this.#clusterVersion()),
    }));
    const fail = (): void => this.#finish(waiting, false);
    this.#call({ type: "write", checks, ops }, fail, ({ ok }) => {
      if (ok || rounds === 1) this.#finish(waiting, ok);
      else this.#read(waiting, rounds - 1);
    });
  }
}
