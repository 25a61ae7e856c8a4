import { isRestoring } from "../../kv/head.js";
import { backupEntriesIn, withExpiryMoved } from "../../kv/state-rows.js";
import { SnapshotReader, type Chunk } from "../../paxos/recovery/snapshot.js";
import { unavailable, type CallOf } from "../../wire/call.js";
import type { PaxosHost } from "../../paxos/ports.js";
import type { PartitionContext } from "../partition-context.js";
import { KvSnapshotScan, type KvLog } from "../paxos-state-machine.js";
import { answerFromState, type QueryContext } from "../data/queries.js";
import { withCommits } from "../two-phase/with-commits.js";

type Context = PaxosHost & QueryContext & Pick<PartitionContext, "descriptor" | "clock">;

const openMax = 4;
/** What a backup gets that has the partition at this very slot already. */
const noRows: Chunk = { cursor: "", rows: [], more: false };

type ExportCall = CallOf<"export" | "exportCopy">;

interface OpenExport {
  reader: SnapshotReader<KvSnapshotScan>;
  /** The first call, until the snapshot is on disk. */
  first: ExportCall | undefined;
  /** The last chunk sent. It is kept until the next is asked for, in case it was lost. */
  chunk: Chunk | undefined;
  heardAtMs: number;
  isAnswering?: ExportCall["isAnswering"];
}

/** Serves snapshots to backups, a chunk at a time. An export continues even if the partition's leader changes. */
export class Exports {
  readonly #context: Context;
  readonly #log: KvLog;
  readonly #open = new Map<number, OpenExport>();

  constructor(context: Context, log: KvLog) {
    this.#context = context;
    this.#log = log;
  }

  get isBusy(): boolean {
    return this.#open.size > 0;
  }

  submit(call: ExportCall): void {
    const { request } = call;
    if (request.type === "export" || request.serial === null) {
      this.#begin(call);
      return;
    }
    const open = this.#open.get(request.serial);
    if (open && !open.first) this.#send(request.serial, open, call, request.cursor);
    else call.answer({ type: "elsewhere", node: null, doubtful: false });
  }

  tick(): void {
    const oldestMs = this.#context.now() - 3 * this.#context.tuning.giveUpMs;
    for (const [serial, open] of this.#open) {
      // A backup cannot ask for the next piece before the last has reached it.
      if (open.isAnswering?.()) open.heardAtMs = this.#context.now();
      else if (open.heardAtMs < oldestMs) this.#end(serial);
    }
  }

  close(): void {
    for (const serial of this.#open.keys()) this.#end(serial);
  }

  #begin(first: ExportCall): void {
    if (this.#open.size >= openMax) {
      first.answer({ type: "overloaded", message: `${openMax} backups are reading the partition` });
      return;
    }
    const context = this.#context;
    const serial = context.nextSerial();
    const commits = first.request.type === "exportCopy" ? first.request.commits : undefined;
    const reader = new SnapshotReader(
      context,
      (rows) => new KvSnapshotScan(commits ? withCommits(context.descriptor, rows, commits) : rows, context.descriptor),
    );
    const open: OpenExport = { reader, first, chunk: undefined, heardAtMs: context.now() };
    this.#open.set(serial, open);
    open.reader.open(this.#log, () => {
      const head = reader.scan?.head;
      const isServed =
        head !== undefined &&
        (head.slot > 0 || first.request.type === "export") &&
        !head.tombstone &&
        !isRestoring(head);
      if (isServed) this.#send(serial, open, first, "");
      else this.#end(serial);
    });
  }

  #send(serial: number, open: OpenExport, call: ExportCall, cursor: string): void {
    const { self, cluster } = this.#context;
    const isFirst = open.first !== undefined;
    open.first = undefined;
    open.isAnswering = call.isAnswering;
    open.heardAtMs = this.#context.now();
    const answer = answerFromState(this.#context, () => {
      const head = open.reader.scan?.head;
      const [knownId, knownSlot] = (call.request.type === "export" && call.request.known) || [];
      if (knownId === this.#context.descriptor.id && knownSlot === head?.slot) open.chunk = noRows;
      else if (cursor === (open.chunk?.rows.at(-1)?.[0] ?? "")) open.chunk = open.reader.next();
      const { chunk } = open;
      if (chunk?.cursor !== cursor || !head) return { type: "elsewhere", node: null, doubtful: false };
      if (!chunk.more) this.#end(serial);
      const next = chunk.more ? (chunk.rows.at(-1)?.[0] ?? null) : null;
      const {
        revision,
        settings: { policy },
      } = head;
      return {
        type: "exported",
        partition: this.#context.descriptor.id,
        node: self,
        serial,
        zone: cluster.zone,
        policy,
        revision,
        // A prepared transaction can commit without a slot here, so no later backup may take this state for unchanged.
        slot: head.twoPhase ? undefined : head.slot,
        ...(head.transacted && { transacted: head.transacted }),
        entries: withExpiryMoved(
          backupEntriesIn(chunk.rows),
          -(head.correctionMs ?? 0) - this.#context.clock.aheadOfWallMs,
        ),
        cursor: next,
      };
    });
    if (isFirst && answer.type !== "exported") this.#end(serial);
    call.answer(answer);
  }

  #end(serial: number): void {
    const open = this.#open.get(serial);
    this.#open.delete(serial);
    open?.reader.close();
    open?.first?.answer(unavailable(`${this.#context.cluster.name} cannot open a snapshot of the partition now`));
  }
}
