/** `placement: follow`: whether a partition should move to its users. Everything here is a pure function. */
import { z } from "zod";

const usageSchema = z.object({
  zone: z.string(),
  /** The zone's requests, each fading with time, as of its last one. */
  weight: z.number(),
  lastMs: z.number(),
  /** The longest recent pause between two of its requests. */
  gapMs: z.number(),
  /** The requests from other zones since its last one. */
  missed: z.number(),
});
export const trafficSchema = z.array(usageSchema);
export type Traffic = z.infer<typeof trafficSchema>;
type Usage = z.infer<typeof usageSchema>;

/** What a copy is assumed to achieve between zones. */
const copyBytesPerMs = 10_000;
const halfLifeMsMin = 30_000;
/** The dead band: a move must at least halve the time that requests spend between zones, and by this much each. */
const gainMsMin = 5;
const requestsMin = 2.5;
const coolDownMs = 2000;
/** How long a partition stays after an operator has placed it, or after it has gone back to where it just was. */
export const longStayMs = 60_000;

/** A larger partition looks further back, as it must save more before a copy pays. */
function fade(elapsedMs: number, bytes: number): number {
  return 0.5 ** (Math.max(0, elapsedMs) / (halfLifeMsMin + (4 * bytes) / copyBytesPerMs));
}

/** The traffic after `count` more requests from `zone`. */
export function withRequests(traffic: Traffic, zone: string, count: number, nowMs: number, bytes: number): Traffic {
  const old = traffic.find((usage) => usage.zone === zone) ?? { weight: 0, lastMs: nowMs, gapMs: 0 };
  const pauseMs = nowMs - old.lastMs;
  const kept = fade(pauseMs, bytes);
  const gapMs = Math.max(old.gapMs * kept, pauseMs < halfLifeMsMin ? pauseMs : 0);
  const others = traffic
    .filter((usage) => usage.zone !== zone)
    .map(({ zone, weight, lastMs, gapMs, missed }) => ({ zone, weight, lastMs, gapMs, missed: missed + count }));
  return [...others, { zone, weight: old.weight * kept + count, lastMs: nowMs, gapMs, missed: 0 }];
}

/** Another zone's reads of a partition, since their last long pause. */
export interface ReadRun {
  /** How many of them came a second or more apart, and when the last of those came. */
  seconds: number;
  secondAtMs: number;
}

/** A few bursts are no more than one, so a run is measured by the seconds that had a read, and not by its length. */
const sustainedSecondsMin = 6;
const readPauseMsMax = 15_000;

/** The run after one more read. */
export function withRead(run: ReadRun | undefined, nowMs: number): ReadRun {
  if (!run || nowMs - run.secondAtMs > readPauseMsMax) return { seconds: 1, secondAtMs: nowMs };
  return nowMs - run.secondAtMs < 1000 ? run : { seconds: run.seconds + 1, secondAtMs: nowMs };
}

/** Whether the run's reads count as requests from now on. Its earlier ones never do. */
export function isSustained({ seconds }: ReadRun): boolean {
  return seconds >= sustainedSecondsMin;
}

export interface MoveInputs {
  traffic: Traffic;
  nowMs: number;
  bytes: number;
  /** The leader's zone, and the round trip to its write quorum. */
  home: { zone: string; quorumMs: number };
  /** The zones that the partition could move to, with the round trip that a write quorum would take there. */
  options: { zone: string; quorumMs: number }[];
  /** The zone that the partition left less than `longStayMs` ago, if any. */
  justLeft: string | undefined;
  rttMs(from: string, to: string): number;
}

export interface MoveDecision {
  zone: string;
  reason: string;
  /** How long the partition is to stay there at least. */
  stayMs: number;
}

/** A zone has left when it is silent for longer than is its habit while others go on. Its past then counts for nothing. */
function hasLeft(usage: Usage, nowMs: number, caution: number): boolean {
  return usage.missed >= 3 * caution && nowMs - usage.lastMs >= Math.max(1000 * caution, 2 * usage.gapMs);
}

export function decideMove(situation: MoveInputs): MoveDecision | undefined {
  const { traffic, nowMs, bytes, home, options, justLeft } = situation;
  let best: { decision: MoveDecision; savedMs: number } | undefined;
  for (const option of options) {
    const goesBack = option.zone === justLeft;
    const users = traffic
      .filter((usage) => !hasLeft(usage, nowMs, goesBack ? 1.5 : 1))
      .map(({ zone, weight, lastMs }) => ({ zone, weight: weight * fade(nowMs - lastMs, bytes) }));
    // Going straight back is for a user who has turned round, not for zones that share the partition.
    if (goesBack && users.some(({ zone }) => zone === home.zone)) continue;
    const requests = users.reduce((sum, { weight }) => sum + weight, 0);
    const costMs = ({ zone, quorumMs }: MoveInputs["home"]): number =>
      users.reduce((sum, user) => sum + user.weight * (situation.rttMs(user.zone, zone) + quorumMs), 0);
    const savedMs = costMs(home) - costMs(option);
    const copyMs = 2 * situation.rttMs(home.zone, option.zone) + bytes / copyBytesPerMs;
    const travelMs = costMs({ zone: option.zone, quorumMs: 0 });
    const isClear = savedMs > copyMs + travelMs && savedMs >= gainMsMin * requests && requests >= requestsMin;
    if (!isClear || savedMs <= (best?.savedMs ?? 0)) continue;
    const share = (users.find(({ zone }) => zone === option.zone)?.weight ?? 0) / requests;
    const reason =
      `${Math.round(100 * share)}% of recent requests came from ${option.zone}; ` +
      `moving saves ${Math.round(savedMs / requests)} ms a request`;
    best = { decision: { zone: option.zone, reason, stayMs: goesBack ? longStayMs : coolDownMs }, savedMs };
  }
  return best?.decision;
}
