/** Streams partitions into a backup, each from one snapshot. */
import type { RpcClient, Reach } from "../rpc/rpc-client.js";
import { readListings } from "../directory/records.js";
import { holdPatienceMs } from "../rpc/router.js";
import { callFor, insist } from "../rpc/call-tasks.js";
import { directoryName } from "../cluster/genesis.js";
import { DPaxosError, inPartition, rewordError, UnavailableError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { attempt, forEachConcurrently, wait, type Task } from "../base/task.js";
import type { AnswerOf, Request } from "../wire/requests.js";
import type { BackupWriter, Piece, SavedPartition } from "./backup-format.js";

const concurrency = 8;
const startsMax = 5;

/** Opens a snapshot and gives its first piece, or undefined if the partition is gone. */
export type Opening = () => Task<AnswerOf<"exported"> | undefined>;

/** Many partitions are opened at once, as most are one piece. They take turns at the file. */
export class Scribe {
  readonly #caller: RpcClient;
  readonly #writer: BackupWriter;
  readonly #timeoutMs: number;
  readonly #waiting: (() => void)[] = [];
  #isTaken = false;

  constructor(caller: RpcClient, writer: BackupWriter, timeoutMs: number) {
    this.#caller = caller;
    this.#writer = writer;
    this.#timeoutMs = timeoutMs;
  }

  /** A snapshot that is lost halfway, as its node has died, is begun again. */
  *save(name: ByteString, open: Opening): Task<void> {
    let first = yield* open();
    if (!first) return;
    yield* this.#takeTurn();
    try {
      for (let starts = 1; first && !(yield* this.#copy(name, first)); first = yield* open()) {
        if (++starts > startsMax) throw new UnavailableError(`its snapshot was lost ${startsMax} times`);
      }
    } finally {
      this.#endTurn();
    }
  }

  /** For what does not come from a node. */
  *insert(partition: SavedPartition, pieces: Iterable<Piece>): Task<void> {
    yield* this.#takeTurn();
    try {
      this.#writer.begin(partition);
      for (const piece of pieces) this.#writer.add(piece);
    } finally {
      this.#endTurn();
    }
  }

  *#copy(name: ByteString, first: AnswerOf<"exported">): Task<boolean> {
    const { partition, node, serial, zone, policy, revision } = first;
    this.#writer.begin({ name, id: partition, policy, zone, revision, source: nameOf(node) });
    for (let { entries, cursor } = first; ;) {
      if (entries.length > 0 || cursor === null) this.#writer.add({ entries, last: cursor === null });
      if (cursor === null) return true;
      const request: Request = { type: "exportCopy", partition, serial, cursor };
      const answer = yield* attempt(insist(this.#caller, node, request, Math.min(this.#timeoutMs, 2 * holdPatienceMs)));
      if (answer instanceof DPaxosError || answer.type !== "exported") return false;
      ({ entries, cursor } = answer);
    }
  }

  *#takeTurn(): Task<void> {
    if (this.#isTaken) yield* wait<undefined>((done) => void this.#waiting.push(() => done(undefined)));
    this.#isTaken = true;
  }

  #endTurn(): void {
    const next = this.#waiting.shift();
    this.#isTaken = next !== undefined;
    next?.();
  }
}

/** Puts the partition's name before the cause of a failure. */
export function* concerning<T>(name: ByteString, task: Task<T>): Task<T> {
  const result = yield* attempt(task);
  if (!(result instanceof DPaxosError)) return result;
  throw name === directoryName
    ? rewordError(result, (cause) => `the directory: ${cause}`)
    : inPartition(fromByteString(name), result);
}

/** Each partition is saved as it was at one instant during the call. One that does not serve fails the backup. */
export function* backUp({ caller }: Reach, writer: BackupWriter, prefix: ByteString, timeoutMs: number): Task<void> {
  const scribe = new Scribe(caller, writer, timeoutMs);
  yield* readListings(caller, prefix, timeoutMs, (page) =>
    forEachConcurrently(page, concurrency, ({ birth: { name } }) =>
      concerning(
        name,
        scribe.save(name, () => callFor("exported", caller, name, { type: "export" }, { timeoutMs })),
      ),
    ),
  );
}
