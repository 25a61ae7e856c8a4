import type { RpcClient } from "../rpc/rpc-client.js";
import { heldRequestTimeoutMs } from "../rpc/router.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import { DPaxosError, UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { attempt, wait, type Task } from "../base/task.js";
import type { AnswerOf, Request } from "../wire/requests.js";
import type { BackupWriter, Piece, PartitionRecord } from "./backup-format.js";

const startsMax = 5;

/** Opens a snapshot and gives its first piece, or undefined if the partition is gone. */
export type OpenSnapshot = () => Task<AnswerOf<"exported"> | undefined>;

/**
 * Copies partitions' snapshots from nodes into a backup. Many snapshots can be opened at once, since most are one
 * piece, but only one is written at a time.
 */
export class SnapshotCopier {
  readonly #rpc: RpcClient;
  readonly #writer: BackupWriter;
  readonly #timeoutMs: number;
  readonly #waiting: (() => void)[] = [];
  #isLocked = false;

  constructor(rpc: RpcClient, writer: BackupWriter, timeoutMs: number) {
    this.#rpc = rpc;
    this.#writer = writer;
    this.#timeoutMs = timeoutMs;
  }

  /** Saves one partition. If its snapshot is lost halfway, as when its node dies, it starts again with a new one. */
  *save(name: ByteString, open: OpenSnapshot): Task<void> {
    let first = yield* open();
    if (!first) return;
    yield* this.#lockWriter();
    try {
      for (let starts = 1; first && !(yield* this.#copy(name, first)); first = yield* open()) {
        if (++starts > startsMax) throw new UnavailableError(`its snapshot was lost ${startsMax} times`);
      }
    } finally {
      this.#unlockWriter();
    }
  }

  /** Saves a partition whose pieces are at hand, such as one from another backup. */
  *insert(partition: PartitionRecord, pieces: Iterable<Piece>): Task<void> {
    yield* this.#lockWriter();
    try {
      this.#writer.begin(partition);
      for (const piece of pieces) this.#writer.add(piece);
    } finally {
      this.#unlockWriter();
    }
  }

  *#copy(name: ByteString, first: AnswerOf<"exported">): Task<boolean> {
    const { partition, node, serial, zone, policy, revision } = first;
    this.#writer.begin({ name, id: partition, policy, zone, revision, source: nameOf(node) });
    for (let { entries, cursor } = first; ;) {
      if (entries.length > 0 || cursor === null) this.#writer.add({ entries, last: cursor === null });
      if (cursor === null) return true;
      const request: Request = { type: "exportCopy", partition, serial, cursor };
      const answer = yield* attempt(
        askWithRetries(this.#rpc, node, request, Math.min(this.#timeoutMs, 2 * heldRequestTimeoutMs)),
      );
      if (answer instanceof DPaxosError || answer.type !== "exported") return false;
      ({ entries, cursor } = answer);
    }
  }

  *#lockWriter(): Task<void> {
    if (this.#isLocked) yield* wait<undefined>((done) => void this.#waiting.push(() => done(undefined)));
    this.#isLocked = true;
  }

  #unlockWriter(): void {
    const next = this.#waiting.shift();
    this.#isLocked = next !== undefined;
    next?.();
  }
}
