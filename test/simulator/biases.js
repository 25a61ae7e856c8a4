/**
 * Some rules matter only where several rare things meet, which an even draw seldom gives. So some seeds lean toward one such
 * meeting. A bias changes what the seed has drawn, and leaves the rest, with all the other faults, as it is.
 */
import { completePolicy, policyProblem } from "#dist/cluster/policy.js";

/** Elections of mirrors and joining nodes beside a live leader, with a log so short that catching up needs a snapshot. */
function towardTakeovers(chance, setting) {
  const sizes = new Map(Object.entries(setting.zones));
  const withMirrors = (choices) => {
    const mirrored = { ...choices, mirrors: choices.zones ?? [...sizes.keys()] };
    return policyProblem(completePolicy(mirrored, sizes, "a"), sizes) ? choices : mirrored;
  };
  const shortLog = { logBytesMin: 0, checkpointBytes: 1, batchBytesMax: 1, slotsInFlightMax: 16 };
  return {
    takeovers: true,
    partitions: chance.happens(0.7) ? setting.partitions.map(withMirrors) : setting.partitions,
    tuning: { ...setting.tuning, ...(chance.happens(0.7) ? shortLog : {}) },
    faultEveryMs: Math.max(setting.faultEveryMs, 700),
    chaosMs: 6000,
  };
}

const sizesOf = ({ zones }) => Object.values(zones);

/** Each has the share of the seeds that it takes, of those that it `fits`. The first that is drawn applies. */
const biases = [
  { name: "takeovers", share: 0.3, fits: (setting) => sizesOf(setting).length > 1, apply: towardTakeovers },
];

export function withBias(chance, setting) {
  const bias = biases.find(({ share, fits }) => fits(setting) && chance.happens(share));
  return bias ? { ...setting, bias: bias.name, ...bias.apply(chance, setting) } : setting;
}
