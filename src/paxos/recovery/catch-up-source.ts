import type { Row } from "../../base/table.js";
import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import type { Log } from "../log.js";
import { bytesOf, type MessageOf } from "../messages.js";
import { runCopyStep } from "./small-copies.js";
import { chunkRowsMax, SnapshotReader, type Chunk } from "./snapshot.js";

/** How far the copies have come, as their leader knows it. */
type Copies = readonly { node: NodeId; applied: number }[];

/** `packed` are the places of the rows from which values are left out. */
type PackedChunk = Chunk & { packed?: number[] };

interface Session {
  serial: number;
  reader: SnapshotReader | undefined;
  /** Kept until the next is asked for, in case it is lost. */
  chunk: PackedChunk | undefined;
  /**
   * `reading`: the next chunk is being read. `copying`: a part has been sent. `waiting`: another node of the same zone
   * is being served first.
   */
  state: "reading" | "copying" | "waiting" | "done";
  /** The first slot that the other node will need. */
  needs: number;
  heardAtMs: number;
}

/** The size from which data should cross to a zone only once. Smaller data is quicker to send again than to refer. */
export function largeBytes({ tuning }: PaxosHost): number {
  return 16 * tuning.bulkBytes;
}

/**
 * Serves the nodes that catch up, and keeps the slots that they will need next. A leader sends bulk data to one node of
 * another zone at a time, and refers the other nodes there to that one (rule 23).
 */
export class CatchUpSource {
  /** When a copy was last seen to make progress, which keeps a move going. */
  servedAtMs = -Infinity;
  readonly #host: PaxosHost;
  readonly #log: Log;
  readonly #sessions = new Map<NodeId, Session>();

  constructor(host: PaxosHost, log: Log) {
    this.#host = host;
    this.#log = log;
  }

  get isBusy(): boolean {
    return this.#sessions.size > 0;
  }

  /** Sends the next slots or rows, or a referral. `copies` is given only at a leader, and only a leader refers. */
  handleFetch(from: NodeId, fetch: MessageOf<"fetch">, copies?: Copies): void {
    if (!this.#log.machine) return;
    const host = this.#host;
    const { serial, after, cursor, direct } = fetch;
    const session = this.#sessions.get(from);
    if (session?.serial === serial && (session.state === "reading" || host.isSending(from, "copy"))) {
      this.servedAtMs = session.heardAtMs = host.now();
      this.#refer(from, serial, null);
      return;
    }
    if (session?.serial === serial && session.reader) {
      this.#sendRows(from, session, cursor ?? "");
      return;
    }
    // A snapshot's chunks must all come from one reader, so one whose reader is gone cannot be taken up again.
    if (cursor !== null || (session && serial < session.serial && this.#isLive(session))) return;
    const mayRefer = copies && !direct && this.#isFar(from);
    const wasWaiting = session?.serial === serial && session.state === "waiting";
    if (mayRefer && wasWaiting && this.#maybeReferToZone(from, fetch, copies)) return;
    const values = after === null ? undefined : this.#log.chosenAfter(after);
    const bytes = values ? bytesOf(values) : this.#log.machine.sizeBytes;
    const isLarge = bytes > largeBytes(host);
    if (mayRefer && isLarge && this.#maybeReferToZone(from, fetch, copies)) return;
    if (after === null || !values) {
      this.#openSnapshot(from, serial);
      return;
    }
    if (after + 1 !== session?.needs) this.servedAtMs = host.now();
    const more = after + values.length < this.#log.applied;
    this.#open(from, serial, more || isLarge ? "copying" : "done", after + 1);
    if (more) host.chargeBackground(values.length, bytes);
    host.send(from, { type: "slots", serial, first: after + 1, values, more });
  }

  /** The node is storing a chunk, or copies from a node of its own zone. */
  handleCopying(from: NodeId): void {
    const session = this.#sessions.get(from);
    this.servedAtMs = this.#host.now();
    if (session) session.heardAtMs = this.servedAtMs;
  }

  /** `holder` has applied that slot, so those in its zone that wait for it can go ahead. */
  handleCaughtUp(holder: NodeId, applied: number): void {
    // An open session would keep the partition ticking. One in another zone still shows how far that zone has come.
    if (this.#sessions.get(holder)?.state === "done" && applied >= this.#log.applied && !this.#isFar(holder))
      this.#replace(holder, undefined);
    for (const [node, session] of this.#sessions) {
      if (session.state !== "waiting" || session.needs > applied || !this.#areInSameZone(node, holder)) continue;
      session.state = "done";
      this.#refer(node, session.serial, holder);
    }
  }

  tick(): void {
    for (const [node, session] of this.#sessions) if (!this.#isLive(session)) this.#replace(node, undefined);
  }

  close(): void {
    for (const node of this.#sessions.keys()) this.#replace(node, undefined);
  }

  /**
   * Refers the asker to a node of its zone that has the data, or has it wait for one. Returns false if there is none.
   */
  #maybeReferToZone(from: NodeId, { serial, after }: MessageOf<"fetch">, copies: Copies): boolean {
    const needs = (after ?? 0) + 1;
    const isUsable = (node: NodeId): boolean => this.#areInSameZone(node, from) && this.#host.isUp(node);
    const appliedAt = (node: NodeId): number => {
      // A request for slots tells how far its sender is before any acknowledgement does.
      const session = this.#sessions.get(node);
      const applied = copies.find((copy) => copy.node === node)?.applied ?? 0;
      return Math.max(applied, session && !session.reader ? session.needs - 1 : 0);
    };
    const [holder] = copies
      .map(({ node }) => node)
      .filter((node) => isUsable(node) && appliedAt(node) >= needs)
      .sort((a, b) => appliedAt(b) - appliedAt(a));
    const isServed = ([node, { state }]: [NodeId, Session]): boolean =>
      isUsable(node) && (state === "reading" || state === "copying" || this.#host.isSending(node, "copy"));
    if (!holder && ![...this.#sessions].some(isServed)) return false;
    this.#open(from, serial, holder ? "done" : "waiting", needs);
    this.#refer(from, serial, holder ?? null);
    return true;
  }

  /** Nodes of version 1 know neither referrals nor packed rows, so none counts as far until the version has risen. */
  #isFar(node: NodeId): boolean {
    const host = this.#host;
    return host.clusterVersion >= 2 && host.zoneOf(node) !== host.zoneOf(host.self);
  }

  #addRow(to: NodeId, chunk: PackedChunk, row: Row): void {
    const { machine } = this.#log;
    const packed = machine && this.#isFar(to) ? machine.packRow(row) : undefined;
    if (packed) (chunk.packed ??= []).push(chunk.rows.length);
    chunk.rows.push(packed ? [row[0], packed] : row);
  }

  #areInSameZone(a: NodeId, b: NodeId): boolean {
    return a !== b && this.#host.zoneOf(a) === this.#host.zoneOf(b);
  }

  #refer(to: NodeId, serial: number, node: NodeId | null): void {
    if (this.#host.clusterVersion >= 2) this.#host.send(to, { type: "refer", serial, node });
  }

  #isLive(session: Session): boolean {
    return this.#host.now() - session.heardAtMs < this.#host.tuning.giveUpMs;
  }

  #open(to: NodeId, serial: number, state: Session["state"], needs: number, reader?: SnapshotReader): Session {
    const session = { serial, reader, chunk: undefined, state, needs, heardAtMs: this.#host.now() };
    this.#replace(to, session);
    return session;
  }

  #openSnapshot(to: NodeId, serial: number): void {
    const reader = new SnapshotReader(this.#host, (rows) => this.#log.factory.scanSnapshot(rows));
    const session = this.#open(to, serial, "reading", this.#log.applied + 1, reader);
    reader.open(this.#log, (opened) => (opened ? this.#sendRows(to, session, "") : this.#replace(to, undefined)));
  }

  #sendRows(to: NodeId, session: Session, cursor: string): void {
    const { serial, chunk } = session;
    session.heardAtMs = this.#host.now();
    if (cursor === (chunk?.rows.at(-1)?.[0] ?? "") && (chunk?.more ?? true)) {
      session.state = "reading";
      this.servedAtMs = session.heardAtMs;
      this.#readChunk(to, session, { cursor, rows: [], more: true }, 0);
    } else if (chunk?.cursor === cursor) this.#host.send(to, { type: "rows", serial, ...chunk });
  }

  /** Fills `chunk`, which has `bytes` so far, within the node's budget for background work, and sends it. */
  #readChunk(to: NodeId, session: Session, chunk: PackedChunk, bytes: number): void {
    const { chunkBytes } = this.#host.tuning;
    const isFirstStep = chunk.cursor === "" && bytes === 0;
    runCopyStep(this.#host, (isFirstStep ? this.#log.machine?.sizeBytes : undefined) ?? Infinity, (budget) => {
      if (this.#sessions.get(to) !== session) return;
      const part = session.reader?.next(Math.min(budget.bytes, chunkBytes - bytes), budget.rows);
      if (!part) return;
      const partBytes = part.rows.reduce((sum, [key, value]) => sum + key.length + value.length + 8, 0);
      budget.spend(part.rows.length, partBytes);
      for (const row of part.rows) this.#addRow(to, chunk, row);
      chunk.more = part.more;
      if (part.more && bytes + partBytes < chunkBytes && chunk.rows.length < chunkRowsMax) {
        this.#readChunk(to, session, chunk, bytes + partBytes);
        return;
      }
      session.chunk = chunk;
      session.state = "copying";
      this.#host.send(to, { type: "rows", serial: session.serial, ...chunk });
    });
  }

  #replace(node: NodeId, session: Session | undefined): void {
    this.#sessions.get(node)?.reader?.close();
    if (session) this.#sessions.set(node, session);
    else this.#sessions.delete(node);
    this.#log.pinned = Math.min(...[...this.#sessions.values()].map(({ needs }) => needs));
  }
}
