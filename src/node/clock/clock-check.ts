import { z } from "zod";
import { DamageError } from "../../base/encoding.js";
import { clockOffsetMsMax } from "../../kv/transaction.js";
import type { NodeId } from "../../model/node-id.js";
import { majorityOf } from "../../paxos/quorums.js";
import { layout } from "../../storage/layout.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Local } from "../local.js";

/** A node asks this many of the nearest peers, so that the other zones outvote a zone of three whose clocks are all wrong. */
const peersMax = 6;
/** An answer that took this much longer than the link's round trip says too little. */
const delayMsMax = 500;
/** A smaller change of the adjustment is neither logged nor stored. */
const noticedMsMin = 100;

interface Sample {
  /** The peer's time less this node's monotonic clock, and how far off that may be. */
  originMs: number;
  errorMs: number;
  adjustmentMs: number;
}

function medianOf(values: number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? 0;
}

/**
 * Rule 15: compares this node's time with its peers', at the start, after a jump and every few seconds. If a majority agrees
 * on another time, the node takes theirs. The adjustment is stored, so that a restart does not make the time jump.
 */
export class ClockCheck {
  readonly #local: Local;
  /** The answers of this round. */
  readonly #samples = new Map<NodeId, Sample>();
  /** The latest boot in which each of the nearest peers has asked. */
  readonly #boots = new Map<NodeId, number>();
  #peers: NodeId[] = [];
  #roundAtMs = -Infinity;
  #mayAskAgain = false;
  #uncheckedSinceMs: number | undefined;
  /** Whether the last check has ended in an agreement, and not for want of answers. */
  #isConfirmed = false;
  #noticedMs: number;
  #storedMs: number;

  constructor(local: Local) {
    const { clock } = local.has;
    this.#local = local;
    this.#noticedMs = this.#storedMs = this.#readStored();
    clock.adjustmentMs += this.#storedMs;
    this.tick();
  }

  tick(): void {
    const { self, zone, topology, isUp, clusterVersion, has } = this.#local;
    const { clock, tuning } = has;
    // Nodes of version 1 cannot be asked, and without them a jump that sets a clock right could not be told from a wrong one.
    clock.takesUpJumps = clusterVersion >= 2;
    clock.isChecked ||= !clock.takesUpJumps;
    if (!clock.takesUpJumps) return;
    const nowMs = clock.monotonicMs();
    clock.wallMs();
    this.#noteAdjustment();
    if (topology.nodes.length === 1) clock.aheadOfWallMs = clock.adjustmentMs;
    if (clock.isChecked) this.#uncheckedSinceMs = undefined;
    if (clock.isChecked && nowMs - this.#roundAtMs < 2 * tuning.stallMs) return;

    if (this.#uncheckedSinceMs === undefined) this.#samples.clear();
    if (!clock.isChecked) {
      this.#uncheckedSinceMs ??= nowMs;
      this.#isConfirmed = false;
    }
    this.#roundAtMs = nowMs;
    this.#peers = topology
      .zonesByDistance(zone)
      .flatMap((each) => topology.membersIn(each))
      .filter((node) => node !== self)
      .slice(0, peersMax);
    for (const node of this.#boots.keys()) if (!this.#peers.includes(node)) this.#boots.delete(node);
    this.#mayAskAgain = true;
    this.#ask();
    // A node that too few peers answer must still serve, so it trusts its own time until one more is heard.
    const hasWaited = nowMs - (this.#uncheckedSinceMs ?? nowMs) > tuning.giveUpMs / 2;
    clock.isChecked ||= hasWaited || this.#peers.every((peer) => this.#samples.has(peer) || !isUp(peer));
  }

  handleAsk(from: NodeId, { boot, askedAtMs }: ItemOf<"askTime">): void {
    const { clock, post } = this.#local.has;
    const timeMs = clock.wallMs();
    post.send(from, { kind: "time", askedAtMs, timeMs, adjustmentMs: clock.adjustmentMs, boot });
    if (!this.#peers.includes(from)) return;
    const hasRestarted = boot > (this.#boots.get(from) ?? boot);
    this.#boots.set(from, Math.max(boot, this.#boots.get(from) ?? 0));
    if (!hasRestarted && (this.#isConfirmed || this.#samples.has(from))) return;
    // That peer may have another time now, or was not there to hear the question. Its answer can decide a majority.
    this.#samples.delete(from);
    if (clock.isChecked) {
      clock.isChecked = this.#isConfirmed;
      this.#roundAtMs = -Infinity;
      this.#uncheckedSinceMs = undefined;
      this.tick();
    } else if (this.#mayAskAgain) {
      this.#mayAskAgain = false;
      this.#ask();
    }
  }

  handleTime(from: NodeId, { boot, askedAtMs, timeMs, adjustmentMs }: ItemOf<"time">): void {
    const { has } = this.#local;
    const tookMs = has.clock.monotonicMs() - askedAtMs;
    if (boot !== has.boot || !this.#peers.includes(from) || tookMs > this.#local.rttMs(from) + delayMsMax) return;
    this.#samples.set(from, { originMs: timeMs - askedAtMs - tookMs / 2, errorMs: tookMs / 2, adjustmentMs });
    if (!this.#agree()) return;
    const { clock } = has;
    clock.isChecked = this.#isConfirmed = true;
    const adjustments = [clock.adjustmentMs, ...[...this.#samples.values()].map((sample) => sample.adjustmentMs)];
    // Of two, the smaller is the likelier to belong to a wall clock that is right.
    const [smallest = 0] = adjustments.toSorted((a, b) => Math.abs(a) - Math.abs(b));
    clock.aheadOfWallMs = adjustments.length > 2 ? medianOf(adjustments) : smallest;
  }

  #ask(): void {
    const { isUp, has } = this.#local;
    const question = { kind: "askTime", boot: has.boot, askedAtMs: has.clock.monotonicMs() } as const;
    for (const peer of this.#peers) if (isUp(peer) && !this.#samples.has(peer)) has.post.send(peer, question);
  }

  /** Steps the node's time to the one that the answers call for. Returns false if they call for none yet. */
  #agree(): boolean {
    const { clock } = this.#local.has;
    const samples = [...this.#samples.values()];
    const ownMs = clock.wallMs() - clock.monotonicMs();
    const near = (originMs: number, withinMs = clockOffsetMsMax): Sample[] =>
      samples.filter((sample) => Math.abs(sample.originMs - originMs) <= withinMs + sample.errorMs);
    const majority = majorityOf(this.#peers.length + 1);
    const nearWall = near(ownMs - clock.adjustmentMs, clockOffsetMsMax / 2);
    if (clock.adjustmentMs !== 0 && nearWall.length >= majorityOf(this.#peers.length)) {
      // The wall clock is right, or right again.
      clock.step(-clock.adjustmentMs);
      return true;
    }
    const others = samples.filter((sample) => !near(ownMs).includes(sample));
    if (1 + samples.length - others.length >= majority) return true;
    const outvoting = others
      .map(({ originMs }) => near(originMs).filter((sample) => others.includes(sample)))
      .find((group) => group.length >= majority);
    if (!outvoting && samples.length < this.#peers.length) return false;
    // In a tie all take the earliest time, under which no key expires early.
    const origins = (outvoting ?? others).map(({ originMs }) => originMs);
    this.#stepBack(ownMs - (outvoting ? medianOf(origins) : Math.min(ownMs, ...origins)));
    return true;
  }

  #stepBack(byMs: number): void {
    if (byMs === 0) return;
    const { clock, logger, observer } = this.#local.has;
    clock.step(-byMs);
    observer.count("clock_outvoted");
    logger.warn(
      { offMs: Math.round(byMs) },
      "this node's time differs from its peers', so it takes theirs; check the clocks",
    );
  }

  #noteAdjustment(): void {
    const { clock, store, logger, observer } = this.#local.has;
    const { adjustmentMs } = clock;
    const differs = (otherMs: number): boolean =>
      Math.abs(adjustmentMs - otherMs) >= noticedMsMin || (adjustmentMs === 0 && otherMs !== 0);
    if (differs(this.#noticedMs)) {
      this.#noticedMs = adjustmentMs;
      observer.count("clock_adjusted");
      if (adjustmentMs === 0) logger.info({}, "the wall clock agrees with the cluster's time again");
      else
        logger.warn(
          { offMs: -adjustmentMs },
          "the wall clock differs from the cluster's time, which this node keeps to",
        );
    }
    if (differs(this.#storedMs)) store.writeRecord(layout.clockAdjustment, (this.#storedMs = adjustmentMs));
  }

  #readStored(): number {
    try {
      return this.#local.has.store.readRecord(layout.clockAdjustment, z.int()) ?? 0;
    } catch (error) {
      if (error instanceof DamageError) return 0;
      throw error;
    }
  }
}
