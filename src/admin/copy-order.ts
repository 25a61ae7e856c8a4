import type { ByteString } from "../base/byte-string.js";
import { asError, ClosedError } from "../base/errors.js";
import { launch, type Interrupt, type Task } from "../base/task.js";
import { ListedPartition } from "./listed-partition.js";

/** Beyond these bounds a transaction waits until its node asks again, or until its partition's turn has come. */
const aheadAtOnce = 2048;
const unlistedMax = 250_000;

/** Has a backup copy a partition ahead of its turn if a transaction waits for that, and sees that none is copied twice. */
export class CopyOrder {
  readonly #saveAhead: (partition: ListedPartition) => Task<void>;
  /** The partitions of the pages that are being saved, and those taken ahead that no page has listed yet. */
  readonly #listed = new Map<ByteString, ListedPartition>();
  readonly #unlisted = new Map<ByteString, ListedPartition>();
  readonly #running = new Map<ListedPartition, Interrupt | undefined>();
  /** The last name that has been listed, or null once all have. */
  #listedUpTo: ByteString | null = "";
  #isClosed = false;

  constructor(saveAhead: (partition: ListedPartition) => Task<void>) {
    this.#saveAhead = saveAhead;
  }

  /**
   * Returns the page's partitions, sorted, with those that were taken ahead in their places. One of those may have been
   * deleted since, and so not be listed.
   */
  addPage(listed: ListedPartition[], isLast: boolean): ListedPartition[] {
    const upTo = (this.#listedUpTo = isLast ? null : (listed.at(-1)?.name ?? this.#listedUpTo));
    const page = new Map(listed.map((partition) => [partition.name, partition]));
    for (const [name, ahead] of this.#unlisted) {
      if (upTo !== null && name > upTo) continue;
      ahead.earlierId = page.get(name)?.earlierId;
      page.set(name, ahead);
      this.#unlisted.delete(name);
    }
    for (const [name, partition] of page) this.#listed.set(name, partition);
    const partitions = [...page.values()];
    return page.size === listed.length ? partitions : partitions.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  removePage(partitions: ListedPartition[]): void {
    for (const { name } of partitions) this.#listed.delete(name);
  }

  /** Calls `copied` once a change to the partition can no longer get into the backup. */
  want(name: ByteString, copied: () => void): void {
    let partition = this.#listed.get(name) ?? this.#unlisted.get(name);
    const hasRoom = !this.#isClosed && this.#running.size < aheadAtOnce;
    if (!partition && this.#listedUpTo !== null && name > this.#listedUpTo) {
      if (!hasRoom || this.#unlisted.size >= unlistedMax) return;
      this.#unlisted.set(name, (partition = ListedPartition.named(name)));
    }
    if (!partition || partition.isRead) {
      copied();
      return;
    }
    partition.whenRead(copied);
    if (hasRoom && !partition.claim) this.#start(partition);
  }

  close(): void {
    this.#isClosed = true;
    for (const interrupt of [...this.#running.values()]) interrupt?.(new ClosedError("the backup has ended"));
  }

  /** The partition's page waits for the copy, and gets its error. */
  #start(partition: ListedPartition): void {
    const finish = partition.takeAhead();
    const end = (error?: Error): void => {
      this.#running.delete(partition);
      finish(error);
    };
    this.#running.set(partition, undefined);
    const interrupt = launch(
      this.#saveAhead(partition),
      () => end(),
      (error) => end(asError(error)),
    );
    if (this.#running.has(partition)) this.#running.set(partition, interrupt);
  }
}
