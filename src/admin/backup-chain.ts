/** A chain is a full backup and the incremental ones that follow it. It stands for the cluster as the last of them saw it. */
import type { ByteString } from "../base/byte-string.js";
import { InvalidArgumentError } from "../base/errors.js";
import {
  offsets,
  type BackupHead,
  type BackupPartition,
  type BackupSettings,
  type IndexEntry,
} from "./backup-format.js";
import { IndexCursor } from "./backup-index.js";
import type { BackupReader } from "./backup-reader.js";

/** What a restore reads: one full backup, or a chain. */
export interface Backup {
  readonly head: BackupHead;
  readonly settings?: BackupSettings;
  partitions(): Iterable<BackupPartition, void>;
}

/** A partition that the last backup could not read. An earlier file may have an older state of it. */
export interface MissingPartition {
  name: ByteString;
  hasOlderCopy: boolean;
}

/** Where the chain has a partition's keys. */
interface Place {
  file: BackupReader;
  offset: number;
}

/** The head of an incremental backup that follows `earlier`. */
export function chainAfter({ id, chain }: BackupHead): BackupHead["chain"] {
  return { first: chain?.first ?? id, previous: id, number: (chain?.number ?? 0) + 1 };
}

/** Sorts the files, which may be named in any order. Throws unless they are one unbroken chain. */
function inOrder(files: BackupReader[]): BackupReader[] {
  const numberOf = ({ head }: BackupReader): number => head.chain?.number ?? 0;
  const sorted = files.toSorted((a, b) => numberOf(a) - numberOf(b));
  for (const [index, file] of sorted.entries()) {
    const before = sorted[index - 1];
    if (file.head.chain?.previous !== before?.head.id) throw new InvalidArgumentError(brokenLink(before, file));
  }
  return sorted;
}

function brokenLink(before: BackupReader | undefined, { label, head: { id, chain } }: BackupReader): string {
  if (!before) return `${label} is an incremental backup; also name its full backup, and every one in between`;
  if (before.head.id === id) return `${before.label} and ${label} are the same backup; name it once`;
  if (!chain) return `${before.label} and ${label} are both full backups; restore one at a time`;
  if (chain.first !== (before.head.chain?.first ?? before.head.id))
    return `${label} and ${before.label} go back to different full backups; name the files of one chain`;
  if (chain.number > (before.head.chain?.number ?? 0) + 1)
    return `a backup between ${before.label} and ${label} is not named; name every file of the chain`;
  return `${label} was not taken with --since ${before.label}; name only files of which each follows the one before`;
}

export class BackupChain implements Backup {
  /** The full backup first. */
  readonly files: BackupReader[];
  readonly #last: BackupReader;

  constructor(files: BackupReader[]) {
    this.files = inOrder(files);
    const last = this.files.at(-1);
    if (!last) throw new InvalidArgumentError("name a backup");
    this.#last = last;
  }

  get head(): BackupHead {
    return this.#last.head;
  }

  get settings(): BackupSettings {
    return this.#last.settings;
  }

  /** Each partition of the last backup, from the latest file that has its keys. One that was deleted before is left out. */
  *partitions(): Generator<BackupPartition, void> {
    if (this.files.length === 1) {
      yield* this.#last.partitions();
      return;
    }
    for (const [[name], place] of this.#entries()) if (place) yield place.file.partitionAt(place.offset, name);
  }

  *missing(): Generator<MissingPartition, void> {
    for (const [[name, , , , , offset], place] of this.#entries())
      if (offset === offsets.missing) yield { name, hasOlderCopy: place !== undefined };
  }

  *#entries(): Generator<[IndexEntry, Place | undefined], void> {
    const earlier = this.files.slice(0, -1).map((file) => ({ file, index: new IndexCursor(file.indexPages()) }));
    earlier.reverse();
    const find = ([name, id, , , , lastOffset]: IndexEntry): Place | undefined => {
      let place = { file: this.#last, offset: lastOffset };
      for (const { file, index } of earlier) {
        if (place.offset > 0) break;
        const [, earlierId, , , , offset = 0] = index.take(name) ?? [];
        // Another id is another partition, which was deleted before the name was used again.
        if (earlierId !== id) break;
        place = { file, offset };
      }
      if (place.offset !== offsets.unchanged) return place.offset > 0 ? place : undefined;
      throw new InvalidArgumentError(`${place.file.label} is damaged: it builds on a partition that the chain lacks`);
    };
    for (const { entries } of this.#last.indexPages()) for (const entry of entries) yield [entry, find(entry)];
  }
}
