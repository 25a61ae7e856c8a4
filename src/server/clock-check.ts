import { z } from "zod";
import { DamageError } from "../kv/encoding.js";
import { clockOffsetMsMax } from "../kv/transaction.js";
import type { NodeId } from "../protocol/ballot.js";
import { majorityOf } from "../protocol/quorums.js";
import { layout } from "../storage/layout.js";
import type { ItemOf } from "../transport/envelopes.js";
import type { Local } from "./local.js";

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
  readonly #samples = new Map<NodeId, Sample>();
  #peers: NodeId[] = [];
  #roundAtMs = -Infinity;
  #mayAskAgain = false;
  #uncheckedSinceMs: number | undefined;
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
    const nowMs = clock.monotonicMs();
    clock.wallMs();
    this.#noteAdjustment();
    if (topology.nodes.length === 1) clock.aheadOfWallMs = clock.adjustmentMs;
    // Nodes of version 1 cannot be asked.
    clock.isChecked ||= clusterVersion < 2;
    if (clock.isChecked) this.#uncheckedSinceMs = undefined;
    if (clusterVersion < 2 || (clock.isChecked && nowMs - this.#roundAtMs < 2 * tuning.stallMs)) return;

    if (this.#uncheckedSinceMs === undefined) this.#samples.clear();
    if (!clock.isChecked) this.#uncheckedSinceMs ??= nowMs;
    this.#roundAtMs = nowMs;
    this.#peers = topology
      .byNearness(zone)
      .flatMap((each) => topology.membersIn(each))
      .filter((node) => node !== self && isUp(node))
      .slice(0, peersMax);
    this.#mayAskAgain = true;
    this.#ask();
    // Where no majority agrees on any time, this node's own is as good as another's.
    const hasWaited = nowMs - (this.#uncheckedSinceMs ?? nowMs) > tuning.giveUpMs / 2;
    clock.isChecked ||= hasWaited || this.#peers.every((peer) => this.#samples.has(peer));
  }

  handleAsk(from: NodeId, { boot, askedAtMs }: ItemOf<"askTime">): void {
    const { clock, post } = this.#local.has;
    const timeMs = clock.wallMs();
    post.send(from, { kind: "time", askedAtMs, timeMs, adjustmentMs: clock.adjustmentMs, boot });
    // Nodes often start together, and that peer may not have been there to hear the question.
    if (clock.isChecked || !this.#mayAskAgain) return;
    this.#mayAskAgain = false;
    this.#ask();
  }

  handleTime(from: NodeId, { boot, askedAtMs, timeMs, adjustmentMs }: ItemOf<"time">): void {
    const { has } = this.#local;
    const tookMs = has.clock.monotonicMs() - askedAtMs;
    if (boot !== has.boot || !this.#peers.includes(from) || tookMs > this.#local.rttMs(from) + delayMsMax) return;
    this.#samples.set(from, { originMs: timeMs - askedAtMs - tookMs / 2, errorMs: tookMs / 2, adjustmentMs });
    this.#compare();
  }

  #ask(): void {
    const { clock, post, boot } = this.#local.has;
    const question = { kind: "askTime", boot, askedAtMs: clock.monotonicMs() } as const;
    for (const peer of this.#peers) if (!this.#samples.has(peer)) post.send(peer, question);
  }

  #compare(): void {
    const { clock, logger, observer } = this.#local.has;
    const samples = [...this.#samples.values()];
    const ownMs = clock.wallMs() - clock.monotonicMs();
    const agreeing = (originMs: number, withinMs = clockOffsetMsMax): Sample[] =>
      samples.filter((sample) => Math.abs(sample.originMs - originMs) <= withinMs + sample.errorMs);
    const others = samples.filter((sample) => !agreeing(ownMs).includes(sample));
    const majority = others
      .map(({ originMs }) => agreeing(originMs).filter((sample) => others.includes(sample)))
      .find((group) => group.length >= majorityOf(this.#peers.length + 1));
    const nearWall = agreeing(ownMs - clock.adjustmentMs, clockOffsetMsMax / 2);
    if (clock.adjustmentMs !== 0 && nearWall.length >= majorityOf(this.#peers.length)) {
      // The wall clock is right, or right again.
      clock.step(-clock.adjustmentMs);
    } else if (majority) {
      const offMs = Math.round(ownMs - medianOf(majority.map(({ originMs }) => originMs)));
      clock.step(-offMs);
      observer.count("clock_outvoted");
      logger.warn({ offMs }, "this node's time differs from most of its peers', so it takes theirs; check its clock");
    } else if (others.length === samples.length) {
      return;
    }
    clock.isChecked = true;
    if (samples.length >= this.#peers.length / 2) {
      const adjustments = [clock.adjustmentMs, ...samples.map(({ adjustmentMs }) => adjustmentMs)];
      // Of two, the smaller is the likelier to belong to a wall clock that is right.
      const [smallest = 0] = adjustments.toSorted((a, b) => Math.abs(a) - Math.abs(b));
      clock.aheadOfWallMs = adjustments.length > 2 ? medianOf(adjustments) : smallest;
    }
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
    if (differs(this.#storedMs) && this.#local.clusterVersion >= 2)
      store.writeRecord(layout.clockAdjustment, (this.#storedMs = adjustmentMs));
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
