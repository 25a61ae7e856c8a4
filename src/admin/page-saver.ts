import type { ByteString } from "../base/byte-string.js";
import { DPaxosError, UnavailableError } from "../base/errors.js";
import { Semaphore } from "../base/semaphore.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import { nameOf } from "../model/node-id.js";
import { isWriteQuorum } from "../paxos/quorums.js";
import { callFor } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { AnswerOf } from "../wire/requests.js";
import type { BackupCut } from "./backup-cut.js";
import { offsets, type IndexEntry } from "./backup-format.js";
import { BatchedReader, type CurrentCopy } from "./batched-reader.js";
import { namingPartition } from "./errors.js";
import type { ListedPartition } from "./listed-partition.js";
import type { SnapshotCopier } from "./snapshot-copier.js";

const snapshotsAtOnce = 8;
const aheadAtOnce = 64;

export interface PageSaverOptions {
  timeoutMs: number;
  /** Whether every node knows the batched requests, as from cluster version 2 on. */
  isBatched: boolean;
  /** If this is set, a partition that does not answer is reported to it and left out. Otherwise the page fails. */
  skip?: ((name: ByteString, cause: string) => void) | undefined;
  /** Is told of each copy's last transaction across partitions. */
  cut?: BackupCut | undefined;
}

/** Saves the partitions of a page of the directory: in batches where it can, and the rest one by one from their leaders. */
export class PageSaver {
  readonly #rpc: RpcClient;
  readonly #options: PageSaverOptions;
  readonly #snapshots = new Semaphore(snapshotsAtOnce);
  readonly #ahead = new Semaphore(aheadAtOnce);
  /** The names of the silent nodes for which a partition has already waited a whole timeout. */
  readonly #waitedFor = new Set<string>();

  constructor(rpc: RpcClient, options: PageSaverOptions) {
    this.#rpc = rpc;
    this.#options = options;
  }

  /** Returns the page's entries for the index. */
  *save(partitions: ListedPartition[], copier: SnapshotCopier): Task<IndexEntry[]> {
    const silent = yield* this.saveInBatches(partitions, copier);
    const rest = partitions.filter(({ entry }) => !entry);
    yield* this.saveOneByOne(rest, copier, silent);
    for (const partition of partitions) if (partition.claim === "ahead") yield* partition.awaitAhead();
    return partitions.map(({ entry }) => entry).filter((entry) => entry !== undefined);
  }

  /** Saves a partition for which a transaction waits, whatever else is queued. */
  saveAhead(partition: ListedPartition, copier: SnapshotCopier): Task<void> {
    return namingPartition(partition.name, this.#ahead.run(this.#saveOrSkip(partition, copier, new Set())));
  }

  /** Gives an `entry` to each partition that it saves. Returns the names of the nodes that did not answer. */
  *saveInBatches(partitions: ListedPartition[], copier: SnapshotCopier): Task<Set<string>> {
    const reader = new BatchedReader<ListedPartition>(this.#rpc, (copies) => this.#writeCopies(copies, copier));
    if (this.#options.isBatched) yield* reader.read(partitions.filter(({ claim }) => !claim));
    return reader.silent;
  }

  saveOneByOne(partitions: ListedPartition[], copier: SnapshotCopier, silent = new Set<string>()): Task<undefined> {
    return forEachConcurrently(partitions, snapshotsAtOnce, (partition) =>
      namingPartition(partition.name, this.#snapshots.run(this.#saveInTurn(partition, copier, silent))),
    );
  }

  *#saveInTurn(partition: ListedPartition, copier: SnapshotCopier, silent: Set<string>): Task<void> {
    if (partition.claim) return;
    partition.claim = "in turn";
    yield* this.#saveOrSkip(partition, copier, silent);
  }

  /** When a zone is cut off, only its first partitions wait for the timeout. Thousands of them would take hours. */
  *#saveOrSkip(partition: ListedPartition, copier: SnapshotCopier, silent: Set<string>): Task<void> {
    const { skip } = this.#options;
    const { name, id, intent } = partition;
    const isCutOff = intent !== undefined && !isWriteQuorum(intent, (node) => !silent.has(nameOf(node)));
    const awaited = isCutOff
      ? partition
          .replicas()
          .map(nameOf)
          .filter((node) => silent.has(node))
      : [];
    const failure =
      skip && isCutOff && awaited.every((node) => this.#waitedFor.has(node))
        ? new UnavailableError(`no answer from ${awaited.join(", ")}`)
        : yield* attempt(this.#saveSnapshot(partition, copier));
    partition.noteRead();
    if (!(failure instanceof DPaxosError)) return;
    if (!skip || (failure.code !== "UNAVAILABLE" && failure.code !== "OVERLOADED")) throw failure;
    for (const node of awaited) this.#waitedFor.add(node);
    partition.record(id, null, null, offsets.missing);
    skip(name, failure.message);
  }

  *#saveSnapshot(partition: ListedPartition, copier: SnapshotCopier): Task<void> {
    const rpc = this.#rpc;
    const { timeoutMs } = this.#options;
    const { name, id, knownSlot } = partition;
    const known: [number, number] | undefined = knownSlot === null ? undefined : [id, knownSlot];
    const opened: { answer?: AnswerOf<"exported"> } = {};
    function* open(): Task<AnswerOf<"exported"> | undefined> {
      const answer = (opened.answer = yield* callFor("exported", rpc, name, { type: "export", known }, { timeoutMs }));
      return answer?.partition === id && answer.slot === knownSlot ? undefined : answer;
    }
    const offset = yield* copier.save(name, open, () => partition.noteRead());
    const { answer } = opened;
    if (!answer) return;
    partition.record(answer.partition, answer.slot ?? null, nameOf(answer.node), offset ?? offsets.unchanged);
    this.#options.cut?.note(name, answer.partition, answer.transacted);
  }

  /** A partition that has been taken ahead meanwhile is left to that copy. */
  #writeCopies(copies: CurrentCopy<ListedPartition>[], copier: SnapshotCopier): Task<void> {
    const taken = copies.filter(([{ claim }]) => !claim);
    for (const [partition, { transacted }] of taken) {
      partition.noteRead();
      this.#options.cut?.note(partition.name, partition.id, transacted);
    }
    return writeCopies(taken, copier);
  }
}

function writeCopies(copies: CurrentCopy<ListedPartition>[], copier: SnapshotCopier): Task<void> {
  return copier.write((writer) => {
    for (const [partition, { slot, content }, source] of copies) {
      const { name, id } = partition;
      let offset = offsets.unchanged;
      if (content) {
        const { policy, zone, revision, entries } = content;
        offset = writer.begin({ name, id, policy, zone, revision, source });
        writer.add({ entries, last: true });
      }
      partition.record(id, slot, source, offset);
    }
  });
}
