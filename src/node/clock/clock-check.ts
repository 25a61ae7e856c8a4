import { z } from "zod";
import { DamageError } from "../../base/encoding.js";
import { clockOffsetMsMax } from "../../kv/transaction.js";
import type { NodeId } from "../../model/node-id.js";
import { majorityOf } from "../../paxos/quorums.js";
import { layout } from "../../storage/layout.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Logger } from "../../base/environment.js";
import type { PeerSender } from "../../directory/ports.js";
import type { Tuning } from "../../model/tuning.js";
import type { Store } from "../../storage/store.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import type { ClusterClock } from "./cluster-clock.js";

/** A node asks this many of the nearest peers, so that the other zones outvote a zone of three whose clocks are all wrong. */
const peersMax = 6;
/** An answer that took this much longer than the link's round trip is too imprecise to use. */
const delayMsMax = 500;
/** A smaller change of the adjustment is neither logged nor stored. */
const changeMsMin = 100;

interface Sample {
  /** The peer's time minus this node's monotonic clock, and the largest possible error of that. */
  originMs: number;
  errorMs: number;
  adjustmentMs: number;
}

interface ClockCheckOptions {
  boot: number;
  cluster: Pick<KnownCluster, "self" | "zone" | "topology" | "clusterVersion" | "isUp" | "rttMs">;
  peers: PeerSender;
  store: Pick<Store, "readRecord" | "writeRecord">;
  clock: ClusterClock;
  tuning: Tuning;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

function medianOf(values: number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? 0;
}

/**
 * Compares this node's time with its peers' at the start, after a jump and every few seconds (rule 15). If a majority agrees
 * on another time, the node takes theirs. The adjustment is stored, so that a restart does not make the time jump.
 */
export class ClockCheck {
  readonly #options: ClockCheckOptions;
  /** The answers of the present check. */
  readonly #samples = new Map<NodeId, Sample>();
  /** The latest boot in which each of the nearest peers has asked for the time. */
  readonly #peerBoots = new Map<NodeId, number>();
  #nearestPeers: NodeId[] = [];
  #askedAtMs = -Infinity;
  #mayAskAgain = false;
  #uncheckedSinceMs: number | undefined;
  /** Whether the last check has ended in an agreement, and not for want of answers. */
  #isConfirmed = false;
  #loggedAdjustmentMs: number;
  #storedAdjustmentMs: number;

  constructor(options: ClockCheckOptions) {
    const { clock } = options;
    this.#options = options;
    this.#loggedAdjustmentMs = this.#storedAdjustmentMs = this.#readStoredAdjustment();
    clock.adjustmentMs += this.#storedAdjustmentMs;
    this.tick();
  }

  tick(): void {
    const { cluster, clock, tuning } = this.#options;
    const { self, zone, topology, isUp, clusterVersion } = cluster;
    // Nodes of version 1 cannot be asked, and without them a jump that sets a clock right could not be told from a wrong one.
    clock.cancelsJumps = clusterVersion >= 2;
    clock.isChecked ||= !clock.cancelsJumps;
    if (!clock.cancelsJumps) return;
    const nowMs = clock.monotonicMs();
    // Reading the clock makes it notice a jump.
    clock.wallMs();
    this.#recordAdjustment();
    if (topology.nodes.length === 1) clock.aheadOfWallMs = clock.adjustmentMs;
    if (clock.isChecked) this.#uncheckedSinceMs = undefined;
    if (clock.isChecked && nowMs - this.#askedAtMs < 2 * tuning.stallMs) return;

    if (this.#uncheckedSinceMs === undefined) this.#samples.clear();
    if (!clock.isChecked) {
      this.#uncheckedSinceMs ??= nowMs;
      this.#isConfirmed = false;
    }
    this.#askedAtMs = nowMs;
    this.#nearestPeers = topology
      .zonesByDistance(zone)
      .flatMap((each) => topology.membersIn(each))
      .filter((node) => node !== self)
      .slice(0, peersMax);
    for (const node of this.#peerBoots.keys()) if (!this.#nearestPeers.includes(node)) this.#peerBoots.delete(node);
    this.#mayAskAgain = true;
    this.#ask();
    // A node that too few peers answer must still serve, so it trusts its own time until one more is heard.
    const hasWaited = nowMs - (this.#uncheckedSinceMs ?? nowMs) > tuning.giveUpMs / 2;
    clock.isChecked ||= hasWaited || this.#nearestPeers.every((peer) => this.#samples.has(peer) || !isUp(peer));
  }

  handleAskTime(from: NodeId, { boot, askedAtMs }: ItemOf<"askTime">): void {
    const { clock, peers } = this.#options;
    const timeMs = clock.wallMs();
    peers.send(from, { kind: "time", askedAtMs, timeMs, adjustmentMs: clock.adjustmentMs, boot });
    if (!this.#nearestPeers.includes(from)) return;
    const hasRestarted = boot > (this.#peerBoots.get(from) ?? boot);
    this.#peerBoots.set(from, Math.max(boot, this.#peerBoots.get(from) ?? 0));
    if (!hasRestarted && (this.#isConfirmed || this.#samples.has(from))) return;
    // That peer may have another time now, or was not there to hear the question. Its answer can decide a majority.
    this.#samples.delete(from);
    if (clock.isChecked) {
      clock.isChecked = this.#isConfirmed;
      this.#askedAtMs = -Infinity;
      this.#uncheckedSinceMs = undefined;
      this.tick();
    } else if (this.#mayAskAgain) {
      this.#mayAskAgain = false;
      this.#ask();
    }
  }

  handleTime(from: NodeId, { boot, askedAtMs, timeMs, adjustmentMs }: ItemOf<"time">): void {
    const { cluster, clock } = this.#options;
    const tookMs = clock.monotonicMs() - askedAtMs;
    if (boot !== this.#options.boot || !this.#nearestPeers.includes(from) || tookMs > cluster.rttMs(from) + delayMsMax)
      return;
    this.#samples.set(from, { originMs: timeMs - askedAtMs - tookMs / 2, errorMs: tookMs / 2, adjustmentMs });
    if (!this.#maybeAgree()) return;
    clock.isChecked = this.#isConfirmed = true;
    const adjustments = [clock.adjustmentMs, ...[...this.#samples.values()].map((sample) => sample.adjustmentMs)];
    // Two adjustments have no median. The smaller is the likelier to belong to a wall clock that is right.
    const [smallest = 0] = adjustments.toSorted((a, b) => Math.abs(a) - Math.abs(b));
    clock.aheadOfWallMs = adjustments.length > 2 ? medianOf(adjustments) : smallest;
  }

  #ask(): void {
    const { boot, cluster, peers, clock } = this.#options;
    const question = { kind: "askTime", boot, askedAtMs: clock.monotonicMs() } as const;
    for (const peer of this.#nearestPeers)
      if (cluster.isUp(peer) && !this.#samples.has(peer)) peers.send(peer, question);
  }

  /** Sets the node's time to the one that a majority has, or keeps it if it is that. Returns false if the answers are too few. */
  #maybeAgree(): boolean {
    const { clock } = this.#options;
    const samples = [...this.#samples.values()];
    const ownMs = clock.wallMs() - clock.monotonicMs();
    const near = (originMs: number, withinMs = clockOffsetMsMax): Sample[] =>
      samples.filter((sample) => Math.abs(sample.originMs - originMs) <= withinMs + sample.errorMs);
    const majority = majorityOf(this.#nearestPeers.length + 1);
    const nearWall = near(ownMs - clock.adjustmentMs, clockOffsetMsMax / 2);
    if (clock.adjustmentMs !== 0 && nearWall.length >= majorityOf(this.#nearestPeers.length)) {
      // The wall clock is right, or right again.
      clock.step(-clock.adjustmentMs);
      return true;
    }
    const others = samples.filter((sample) => !near(ownMs).includes(sample));
    if (1 + samples.length - others.length >= majority) return true;
    const outvoting = others
      .map(({ originMs }) => near(originMs).filter((sample) => others.includes(sample)))
      .find((group) => group.length >= majority);
    if (!outvoting && samples.length < this.#nearestPeers.length) return false;
    // In a tie all take the earliest time, under which no key expires early.
    const origins = (outvoting ?? others).map(({ originMs }) => originMs);
    this.#stepBack(ownMs - (outvoting ? medianOf(origins) : Math.min(ownMs, ...origins)));
    return true;
  }

  #stepBack(byMs: number): void {
    if (byMs === 0) return;
    const { clock, logger, observer } = this.#options;
    clock.step(-byMs);
    observer.count("clock_outvoted");
    logger.warn(
      { offMs: Math.round(byMs) },
      "this node's time differs from its peers', so it takes theirs; check the clocks",
    );
  }

  #recordAdjustment(): void {
    const { clock, store, logger, observer } = this.#options;
    const { adjustmentMs } = clock;
    const differs = (otherMs: number): boolean =>
      Math.abs(adjustmentMs - otherMs) >= changeMsMin || (adjustmentMs === 0 && otherMs !== 0);
    if (differs(this.#loggedAdjustmentMs)) {
      this.#loggedAdjustmentMs = adjustmentMs;
      observer.count("clock_adjusted");
      if (adjustmentMs === 0) logger.info({}, "the wall clock agrees with the cluster's time again");
      else
        logger.warn(
          { offMs: -adjustmentMs },
          "the wall clock differs from the cluster's time, which this node keeps to",
        );
    }
    if (differs(this.#storedAdjustmentMs))
      store.writeRecord(layout.clockAdjustment, (this.#storedAdjustmentMs = adjustmentMs));
  }

  #readStoredAdjustment(): number {
    try {
      return this.#options.store.readRecord(layout.clockAdjustment, z.int()) ?? 0;
    } catch (error) {
      if (error instanceof DamageError) return 0;
      throw error;
    }
  }
}
