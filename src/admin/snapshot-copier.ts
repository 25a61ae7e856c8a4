import type { RpcClient } from "../rpc/rpc-client.js";
import { heldRequestTimeoutMs } from "../rpc/router.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import { DPaxosError, UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { Semaphore } from "../base/semaphore.js";
import { attempt, type Task } from "../base/task.js";
import type { AnswerOf, Request } from "../wire/requests.js";
import type { Piece, PartitionRecord } from "./backup-format.js";
import type { BackupWriter } from "./backup-writer.js";

const startsMax = 5;

/** Opens a snapshot and gives its first piece, or undefined if there is nothing to copy. */
export type OpenSnapshot = () => Task<AnswerOf<"exported"> | undefined>;

/**
 * Copies partitions' snapshots from nodes into a backup. Many snapshots can be opened at once, since most are one
 * piece, but only one is written at a time.
 */
export class SnapshotCopier {
  readonly #rpc: RpcClient;
  readonly #writer: BackupWriter;
  readonly #timeoutMs: number;
  readonly #lock = new Semaphore(1);

  constructor(rpc: RpcClient, writer: BackupWriter, timeoutMs: number) {
    this.#rpc = rpc;
    this.#writer = writer;
    this.#timeoutMs = timeoutMs;
  }

  /**
   * Saves one partition, and returns its offset in the backup. If its snapshot is lost halfway, as when its node dies, it
   * starts again with a new one. `onFixed` is called once that is unlikely: the snapshot is one piece, or its turn has come.
   */
  *save(name: ByteString, open: OpenSnapshot, onFixed?: () => void): Task<number | undefined> {
    const first = yield* open();
    if (!first) return undefined;
    if (first.cursor === null) onFixed?.();
    yield* this.#lock.acquire();
    try {
      onFixed?.();
      return yield* this.#copyUntilWhole(name, first, open);
    } finally {
      this.#lock.release();
    }
  }

  /** Saves a partition whose pieces are at hand, such as one from another backup. */
  insert(partition: PartitionRecord, pieces: Iterable<Piece>): Task<void> {
    return this.write((writer) => {
      writer.begin(partition);
      for (const piece of pieces) writer.add(piece);
    });
  }

  /** Runs `action` between two partitions. */
  *write(action: (writer: BackupWriter) => void): Task<void> {
    yield* this.#lock.acquire();
    try {
      action(this.#writer);
    } finally {
      this.#lock.release();
    }
  }

  *#copyUntilWhole(name: ByteString, opened: AnswerOf<"exported">, open: OpenSnapshot): Task<number | undefined> {
    let first: AnswerOf<"exported"> | undefined = opened;
    for (let starts = 1; first; first = yield* open()) {
      const offset = yield* this.#copy(name, first);
      if (offset !== undefined) return offset;
      if (++starts > startsMax) throw new UnavailableError(`its snapshot was lost ${startsMax} times`);
    }
    return undefined;
  }

  *#copy(name: ByteString, first: AnswerOf<"exported">): Task<number | undefined> {
    const { partition, node, serial, zone, policy, revision } = first;
    const offset = this.#writer.begin({ name, id: partition, policy, zone, revision, source: nameOf(node) });
    for (let { entries, cursor } = first; ;) {
      if (entries.length > 0 || cursor === null) this.#writer.add({ entries, last: cursor === null });
      if (cursor === null) return offset;
      const request: Request = { type: "exportCopy", partition, serial, cursor };
      const answer = yield* attempt(
        askWithRetries(this.#rpc, node, request, Math.min(this.#timeoutMs, 2 * heldRequestTimeoutMs)),
      );
      if (answer instanceof DPaxosError || answer.type !== "exported") return undefined;
      ({ entries, cursor } = answer);
    }
  }
}
