/**
 * Catching up, by log or by snapshot. The node that lags pulls one chunk at a time, which is all the flow control that
 * a copy needs. Followers, candidates, mirrors, new replicas and damaged ones all catch up this way.
 */
import type { NodeId } from "./ballot.js";
import { patienceMs, type Context } from "./context.js";
import type { Log } from "./log.js";
import type { MessageOf } from "./messages.js";
import { SnapshotReader, type Chunk } from "./snapshot.js";

interface Pull {
  serial: number;
  source: NodeId;
  /** The last row staged, while a snapshot is coming. */
  cursor: string | null;
  heardAtMs: number;
  sentAtMs: number;
  tries: number;
}

export class Fetcher {
  readonly #context: Context;
  readonly #log: Log;
  #pull: Pull | undefined;

  constructor(context: Context, log: Log) {
    this.#context = context;
    this.#log = log;
  }

  get busy(): boolean {
    return this.#pull !== undefined;
  }

  /** Catches up with `source`. A copy that is under way from a node that is still up goes on instead. */
  start(source: NodeId): void {
    if (source === this.#context.self || (this.#pull && this.#context.isUp(this.#pull.source))) return;
    const now = this.#context.now();
    this.#pull = { serial: this.#context.serial(), source, cursor: null, heardAtMs: now, sentAtMs: now, tries: 0 };
    this.#request(this.#pull);
  }

  cancel(): void {
    if (typeof this.#pull?.cursor === "string") this.#log.beginStaging();
    this.#pull = undefined;
  }

  /** Returns whether the copy has caught up. */
  handleSlots({ serial, first, values, more }: MessageOf<"slots">): boolean {
    const pull = this.#pull;
    if (pull?.serial !== serial || pull.cursor !== null) return false;
    this.#context.count("log_fetched");
    if (!this.#learn(pull, first, values)) return false;
    this.#pull = undefined;
    if (more) this.start(pull.source);
    return !more;
  }

  handleRows({ serial, cursor, rows, more }: MessageOf<"rows">): void {
    const pull = this.#pull;
    if (pull?.serial !== serial || cursor !== (pull.cursor ?? "")) return;
    if (pull.cursor === null) this.#log.beginStaging();
    this.#log.stage(rows);
    if (more) {
      Object.assign(pull, { cursor: rows.at(-1)?.[0] ?? cursor, heardAtMs: this.#context.now(), tries: 0 });
      // Waiting for the disk keeps a slow one from piling chunks up in memory.
      this.#context.storage.afterSync(() => this.#pull === pull && this.#request(pull));
      return;
    }
    this.#pull = undefined;
    this.#log.install();
    this.#context.count("snapshot_installed");
    this.start(pull.source);
  }

  tick(): void {
    const pull = this.#pull;
    if (!pull) return;
    const now = this.#context.now();
    if (now - pull.heardAtMs > this.#context.tuning.giveUpMs) this.cancel();
    else if (now - pull.sentAtMs > 2 * patienceMs(this.#context, [pull.source]) * pull.tries) this.#request(pull);
  }

  /** Rule 22: a few small slots can be much work. Returns false if the rest is applied in the background. */
  #learn(pull: Pull, first: number, values: Uint8Array[]): boolean {
    const [context, log] = [this.#context, this.#log];
    log.learn(first, values, context.tuning.turnCostMax);
    if (!log.machine || log.applied < first || log.applied >= first + values.length - 1) return true;
    pull.heardAtMs = pull.sentAtMs = context.now();
    context.chargeBackground(0, context.tuning.turnCostMax);
    context.background(() => {
      if (this.#pull !== pull || !this.#learn(pull, first, values)) return;
      this.#pull = undefined;
      this.start(pull.source);
    });
    return false;
  }

  #request(pull: Pull): void {
    pull.sentAtMs = this.#context.now();
    pull.tries++;
    const after = this.#log.machine ? this.#log.applied : null;
    this.#context.send(pull.source, { type: "fetch", serial: pull.serial, after, cursor: pull.cursor });
  }
}

interface Session {
  serial: number;
  reader: SnapshotReader | undefined;
  /** Kept until the next is asked for, in case it is lost. */
  chunk: Chunk | undefined;
  /** The first slot that the other node will need. */
  needs: number;
  heardAtMs: number;
}

/** Serves those who catch up, and keeps the log that they will need next. */
export class Source {
  /** When a node last asked for something new, which tells a move that its copies are making progress. */
  servedAtMs = -Infinity;
  readonly #context: Context;
  readonly #log: Log;
  readonly #sessions = new Map<NodeId, Session>();

  constructor(context: Context, log: Log) {
    this.#context = context;
    this.#log = log;
  }

  get busy(): boolean {
    return this.#sessions.size > 0;
  }

  handleFetch(from: NodeId, { serial, after, cursor }: MessageOf<"fetch">): void {
    if (!this.#log.machine) return;
    const session = this.#sessions.get(from);
    if (session?.serial === serial && session.reader) {
      this.#sendRows(from, session, cursor ?? "");
      return;
    }
    // A snapshot's chunks must all come from one reader, so one whose reader is gone cannot be taken up again.
    if (cursor !== null || (session && serial < session.serial && this.#isLive(session))) return;
    const values = after === null ? undefined : this.#log.chosenAfter(after);
    if (after === null || !values) {
      this.#openSnapshot(from, serial);
      return;
    }
    if (after + 1 !== session?.needs) this.servedAtMs = this.#context.now();
    this.#replace(from, {
      serial,
      reader: undefined,
      chunk: undefined,
      needs: after + 1,
      heardAtMs: this.#context.now(),
    });
    const more = after + values.length < this.#log.applied;
    this.#context.send(from, { type: "slots", serial, first: after + 1, values, more });
  }

  tick(): void {
    for (const [node, session] of this.#sessions) if (!this.#isLive(session)) this.#replace(node, undefined);
  }

  close(): void {
    for (const node of this.#sessions.keys()) this.#replace(node, undefined);
  }

  #isLive(session: Session): boolean {
    return this.#context.now() - session.heardAtMs < this.#context.tuning.giveUpMs;
  }

  #openSnapshot(to: NodeId, serial: number): void {
    const reader = new SnapshotReader(this.#context);
    const session = { serial, reader, chunk: undefined, needs: this.#log.applied + 1, heardAtMs: this.#context.now() };
    this.#replace(to, session);
    reader.open(this.#log, (opened) => (opened ? this.#sendRows(to, session, "") : this.#replace(to, undefined)));
  }

  #sendRows(to: NodeId, session: Session, cursor: string): void {
    session.heardAtMs = this.#context.now();
    if (cursor === (session.chunk?.rows.at(-1)?.[0] ?? "") && (session.chunk?.more ?? true)) {
      session.chunk = session.reader?.next();
      this.servedAtMs = session.heardAtMs;
    }
    if (session.chunk?.cursor === cursor)
      this.#context.send(to, { type: "rows", serial: session.serial, ...session.chunk });
  }

  #replace(node: NodeId, session: Session | undefined): void {
    this.#sessions.get(node)?.reader?.close();
    if (session) this.#sessions.set(node, session);
    else this.#sessions.delete(node);
    this.#log.pinned = Math.min(...[...this.#sessions.values()].map(({ needs }) => needs));
  }
}
