/** Functions that decide whether a partition with `placement: follow` should move to the zone of its users. */
import { z } from "zod";

const usageSchema = z.object({
  zone: z.string(),
  /** The zone's count of requests, which decays exponentially, as of its last request at `lastMs`. */
  weight: z.number(),
  lastMs: z.number(),
  /** The longest recent pause between two of its requests. */
  gapMs: z.number(),
  /** How many requests other zones have made since this zone's last one. */
  missed: z.number(),
});
export const trafficSchema = z.array(usageSchema);
export type Traffic = z.infer<typeof trafficSchema>;
type Usage = z.infer<typeof usageSchema>;

/** The assumed speed of copying a partition between zones. */
const copyBytesPerMs = 10_000;
const halfLifeMsMin = 30_000;
/**
 * Hysteresis: a move must at least halve the time that requests spend between zones, and save this much per request.
 */
const gainMsMin = 5;
const requestsMin = 2.5;
/** A zone has stopped using a partition only once other zones have made this many requests since its last. */
const missedMin = 3;
const coolDownMs = 2000;
/** How long a partition stays after an operator has placed it, or after it has gone back to where it just was. */
export const longStayMs = 60_000;

/**
 * The share of a count that is left after `elapsedMs`. It decays more slowly for a larger partition, which must save
 * more time before a copy pays off.
 */
function decayFactor(elapsedMs: number, bytes: number): number {
  return 0.5 ** (Math.max(0, elapsedMs) / (halfLifeMsMin + (4 * bytes) / copyBytesPerMs));
}

/**
 * Adds `count` requests from `zone`, and returns the traffic. It changes the counts in place, since a new object for each
 * request would live until the partition's next one. The list is a new one only if the zone was not its last.
 */
export function addRequests(traffic: Traffic, zone: string, count: number, nowMs: number, bytes: number): Traffic {
  let own: Usage | undefined;
  for (const usage of traffic) {
    if (usage.zone === zone) own = usage;
    else usage.missed += count;
  }
  own ??= { zone, weight: 0, lastMs: nowMs, gapMs: 0, missed: 0 };
  const pauseMs = nowMs - own.lastMs;
  const kept = decayFactor(pauseMs, bytes);
  own.gapMs = Math.max(own.gapMs * kept, pauseMs < halfLifeMsMin ? pauseMs : 0);
  own.weight = own.weight * kept + count;
  own.lastMs = nowMs;
  own.missed = 0;
  return traffic.at(-1) === own ? traffic : traffic.filter((usage) => usage.zone !== zone).concat(own);
}

/** A run of reads of a partition from another zone, with no long pause in it. */
export interface ReadRun {
  /** How many of the reads came at least a second apart, and when the last of those came. */
  seconds: number;
  secondAtMs: number;
}

/**
 * A run is measured by the seconds that had a read, not by its duration, so that a few bursts do not count as
 * sustained.
 */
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

/**
 * Whether a zone has stopped using the partition: it has been silent for longer than usual while other zones went on.
 * Its past requests are then ignored.
 */
function hasLeft(usage: Usage, nowMs: number, caution: number): boolean {
  return usage.missed >= missedMin * caution && nowMs - usage.lastMs >= Math.max(1000 * caution, 2 * usage.gapMs);
}

/** Whether time alone may show that a zone has stopped using the partition, with no further request. */
export function mayHaveLeft(traffic: Traffic): boolean {
  return traffic.some(({ missed }) => missed >= missedMin);
}

export function decideMove(inputs: MoveInputs): MoveDecision | undefined {
  const { traffic, nowMs, bytes, home, options, justLeft } = inputs;
  let best: { decision: MoveDecision; savedMs: number } | undefined;
  for (const option of options) {
    const goesBack = option.zone === justLeft;
    const users = traffic
      .filter((usage) => !hasLeft(usage, nowMs, goesBack ? 1.5 : 1))
      .map(({ zone, weight, lastMs }) => ({ zone, weight: weight * decayFactor(nowMs - lastMs, bytes) }));
    // Move straight back only if the current zone has stopped using the partition, so that it does not bounce between
    // two zones that share it.
    if (goesBack && users.some(({ zone }) => zone === home.zone)) continue;
    const requests = users.reduce((sum, { weight }) => sum + weight, 0);
    const costMs = ({ zone, quorumMs }: MoveInputs["home"]): number =>
      users.reduce((sum, user) => sum + user.weight * (inputs.rttMs(user.zone, zone) + quorumMs), 0);
    const savedMs = costMs(home) - costMs(option);
    const copyMs = 2 * inputs.rttMs(home.zone, option.zone) + bytes / copyBytesPerMs;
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
