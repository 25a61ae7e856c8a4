/**
 * Some rules matter only where several rare things meet, which an even draw seldom gives. So some seeds lean toward one such
 * meeting. A bias changes what the seed has drawn, and leaves the rest, with all the other faults, as it is.
 */
import { completePolicy, policyProblem } from "#dist/model/policy.js";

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

/** Clocks as far apart as the guarantees allow, and leadership that keeps passing between them. */
function towardExtremeClocks(chance, setting) {
  const clockOf = () => ({
    rate: chance.pick([0.955, 1.045]),
    offsetMs: chance.pick([-200, 200]),
  });
  const orders = { ...setting.orders, handoff: 12 };
  return { clockOf, orders, orderEveryMs: 200, thinkMs: 100, callers: 4 };
}

/** Frequent handoffs whose messages come twice, the second time late. */
function towardRepeatedHandoffs(chance, setting) {
  const weather = { ...setting.weather, duplication: 0.4, lateMsMax: chance.pick([400, 2500]) };
  return { weather, orders: { ...setting.orders, handoff: 12 }, orderEveryMs: 200, thinkMs: 100 };
}

/** Nodes that restart during rival elections, while late messages are still on their way to them. */
function towardRestarts(chance, setting) {
  return {
    weather: { ...setting.weather, lateness: 0.2, duplication: 0.2, lateMsMax: 2500 },
    faults: { ...setting.faults, crash: 15 },
    ambush: 0.4,
    orders: { ...setting.orders, elect: 12 },
    orderEveryMs: 200,
  };
}

const hasPeers = ({ zones }) => zones.a >= 3 || Object.keys(zones).length > 1;
const hasSteadyClocks = (setting) => hasPeers(setting) && !setting.isSkewed && !setting.stepsClocks;

/** A node of another zone can take a partition over without its leader. */
function canFailOverFar({ zones, partitions }) {
  const largeZones = Object.values(zones).filter((size) => size >= 3).length;
  return partitions.some(({ nodeFailures, zoneFailures }) => zoneFailures > 0 || (nodeFailures > 0 && largeZones > 1));
}

/** Each has the share of the seeds that it takes, of those that it `fits`. The first that is drawn applies. */
const biases = [
  { name: "takeovers", share: 0.4, fits: canFailOverFar, apply: towardTakeovers },
  { name: "clocks", share: 0.12, fits: hasSteadyClocks, apply: towardExtremeClocks },
  { name: "handoffs", share: 0.06, fits: hasPeers, apply: towardRepeatedHandoffs },
  { name: "restarts", share: 0.06, fits: hasPeers, apply: towardRestarts },
];

export function withBias(chance, setting) {
  const bias = biases.find(({ share, fits }) => fits(setting) && chance.happens(share));
  return bias ? { ...setting, bias: bias.name, ...bias.apply(chance, setting) } : setting;
}
