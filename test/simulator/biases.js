/**
 * Some rules matter only where several rare things meet, which an even draw seldom gives. So some seeds lean toward one such
 * meeting. A bias changes what the seed has drawn, and leaves the rest, with all the other faults, as it is.
 */
import { completePolicy, policyProblem } from "#dist/cluster/policy.js";

/** A meeting that takes many steps is seldom completed among frequent faults. */
function fewFaults({ weather }) {
  return { faultEveryMs: 2000, ambush: 0, orderEveryMs: 2000, weather: { ...weather, loss: 0, lateMsMax: 30 } };
}

/** Elections of mirrors and joining nodes beside a live leader, with a log so short that catching up needs a snapshot. */
function towardTakeovers(chance, setting) {
  const sizes = new Map(Object.entries(setting.zones));
  const withMirrors = (choices) => {
    const mirrored = { ...choices, zones: null, mirrors: [...sizes.keys()] };
    return policyProblem(completePolicy(mirrored, sizes, "a"), sizes) ? choices : mirrored;
  };
  const shortLog = {
    logBytesMin: 0,
    checkpointBytes: 1,
    batchBytesMax: 1,
    slotsInFlightMax: 16,
    chunkBytes: 1 << 20,
    partitionCallsMax: 8192,
  };
  return {
    takeovers: true,
    partitions: chance.happens(0.8) ? setting.partitions.map(withMirrors) : setting.partitions,
    tuning: { ...setting.tuning, ...(chance.happens(0.7) ? shortLog : {}) },
    chaosMs: 6000,
    ...(chance.happens(0.7) ? fewFaults(setting) : {}),
  };
}

/** A node of another zone can take a partition over without its leader. */
function canFailOverFar({ zones, partitions }) {
  const largeZones = Object.values(zones).filter((size) => size >= 3).length;
  return partitions.some(({ nodeFailures, zoneFailures }) => zoneFailures > 0 || (nodeFailures > 0 && largeZones > 1));
}

/** Each has the share of the seeds that it takes, of those that it `fits`. The first that is drawn applies. */
const biases = [{ name: "takeovers", share: 0.4, fits: canFailOverFar, apply: towardTakeovers }];

export function withBias(chance, setting) {
  const bias = biases.find(({ share, fits }) => fits(setting) && chance.happens(share));
  return bias ? { ...setting, bias: bias.name, ...bias.apply(chance, setting) } : setting;
}
