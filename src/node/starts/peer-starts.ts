import { z } from "zod";
import { countSchema, encode } from "../../base/encoding.js";
import type { Row } from "../../base/table.js";
import type { NodeId } from "../../model/node-id.js";
import type { Tuning } from "../../model/tuning.js";
import type { Clock } from "../../base/environment.js";
import { layout } from "../../storage/layout.js";
import { readOptionalRow } from "../../storage/optional-row.js";
import type { Store } from "../../storage/store.js";
import type { Verdict } from "../../wire/envelopes.js";
import { conflictOf, type Conflict, type Start, type StartWithHistory } from "./history.js";

/** How far the peers have synced is stored this often, in commits that are made anyway. */
const saveEveryMs = 1000;

const rowSchema = z.array(z.tuple([z.string(), countSchema, z.string(), countSchema]));

interface ServingStart extends Start {
  /** When it was last heard, unless it has since said that it is down. */
  heardAtMs: number;
  /** Since when a later start has been asking to take its place. */
  challengedAtMs: number;
}

/** A start that this node has allowed to serve, with the verdict `clear`, and that does not serve yet. */
interface ClearedStart extends Start {
  heardAtMs: number;
}

/** Keeps the latest start of each peer that this node has seen serve, and judges any other start against it (rule 12). */
export class PeerStarts {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #tuning: Tuning;
  readonly #serving = new Map<NodeId, ServingStart>();
  readonly #cleared = new Map<NodeId, ClearedStart>();
  #hasUnsaved = false;
  #savedAtMs = -Infinity;

  constructor(store: Store, clock: Clock, tuning: Tuning) {
    this.#store = store;
    this.#clock = clock;
    this.#tuning = tuning;
    for (const [node, boot, token, synced] of readOptionalRow(store, layout.peerStarts, rowSchema) ?? [])
      this.#serving.set(node, { boot, token, synced, heardAtMs: -Infinity, challengedAtMs: -Infinity });
  }

  /** Whether any start of the node is known. If one is, a message without a token is late or from an old copy. */
  knows(node: NodeId): boolean {
    return this.#serving.has(node);
  }

  /**
   * Whether a message is from the start that is known to serve. While another start is cleared, no message is: that
   * start was compared only with the commits that had been reported until then.
   */
  isCurrent(node: NodeId, boot: number, token: string, synced: number, isUp: boolean): boolean {
    const known = this.#serving.get(node);
    if (known?.boot !== boot || known.token !== token || this.#clearedOf(node)) return false;
    known.heardAtMs = isUp ? this.#clock.monotonicMs() : -Infinity;
    if (synced > known.synced) {
      known.synced = synced;
      this.#hasUnsaved = true;
    }
    return true;
  }

  /** Takes `start` as the one that serves, unless it conflicts with the one that is known. */
  noteServing(node: NodeId, start: StartWithHistory): Conflict | undefined {
    const { boot, token, synced } = start;
    const known = this.#serving.get(node);
    const conflict = known && conflictOf(start, known);
    if (conflict || known?.token === token) return conflict;
    this.#cleared.delete(node);
    this.#serving.set(node, { boot, token, synced, heardAtMs: -Infinity, challengedAtMs: -Infinity });
    this.#store.put(...this.#row());
    return undefined;
  }

  /** Answers a start that asks whether it may serve. One start of a node is cleared at a time. */
  check(node: NodeId, start: StartWithHistory, silenceMsMax: number): Verdict {
    const { boot, token, synced } = start;
    const known = this.#serving.get(node);
    const conflict = known && conflictOf(start, known);
    if (conflict || known?.token === token) return conflict ?? "clear";
    if (known && this.#mayStillRun(known, silenceMsMax)) return "wait";
    const rival = this.#clearedOf(node);
    // Two that ask together may each be cleared by some peers. The later one then gives way.
    if (rival && conflictOf(start, rival)) return rival.token < token ? "contested" : "wait";
    this.#cleared.set(node, { boot, token, synced, heardAtMs: this.#clock.monotonicMs() });
    return "clear";
  }

  noteStopped(node: NodeId, token: string): void {
    if (this.#cleared.get(node)?.token === token) this.#cleared.delete(node);
  }

  /** Forgets the nodes that have left. */
  retain(isMember: (node: NodeId) => boolean): void {
    for (const starts of [this.#serving, this.#cleared])
      for (const node of starts.keys()) if (!isMember(node)) starts.delete(node);
  }

  /** The row for a commit that is about to start, if it is due. */
  rowIfDue(): Row | undefined {
    return this.#hasUnsaved && this.#clock.monotonicMs() - this.#savedAtMs >= saveEveryMs ? this.#row() : undefined;
  }

  /**
   * A start that was heard a moment ago gets two heartbeats to show that it has come further than the one that asks. The
   * wait is no longer than that, since what is heard may be the late messages of a dead process.
   */
  #mayStillRun(known: ServingStart, silenceMsMax: number): boolean {
    const nowMs = this.#clock.monotonicMs();
    const waitMs = 2 * this.#tuning.heartbeatMs;
    if (nowMs - known.heardAtMs >= silenceMsMax) return false;
    if (nowMs - known.challengedAtMs > 5 * waitMs) known.challengedAtMs = nowMs;
    return nowMs - known.challengedAtMs < waitMs;
  }

  #clearedOf(node: NodeId): ClearedStart | undefined {
    const cleared = this.#cleared.get(node);
    if (!cleared || this.#clock.monotonicMs() - cleared.heardAtMs <= this.#tuning.downAfterMs) return cleared;
    this.#cleared.delete(node);
    return undefined;
  }

  #row(): Row {
    this.#hasUnsaved = false;
    this.#savedAtMs = this.#clock.monotonicMs();
    const starts = [...this.#serving].map(([node, { boot, token, synced }]) => [node, boot, token, synced]);
    return [layout.peerStarts, encode(starts)];
  }
}
