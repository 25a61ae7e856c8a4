/**
 * Some bugs need several rare events at once, which uniform random choices seldom produce. A bias makes one such
 * combination frequent. It overrides some of what the seed has drawn, and leaves the rest, such as the other faults.
 */
import { completePolicy, policyProblem } from "#dist/model/policy.js";

/** Makes other faults rare, since they would interrupt a sequence of many steps. */
function fewFaults({ messageFaults }) {
  return {
    faultEveryMs: 2000,
    triggerProbability: 0,
    operationEveryMs: 2000,
    messageFaults: { ...messageFaults, loss: 0, lateMsMax: 30 },
  };
}

/** Elections of mirrors and joining nodes beside a live leader, with a log so short that catching up needs a snapshot. */
function towardTakeovers(random, setting) {
  const sizes = new Map(Object.entries(setting.zones));
  const withMirrors = (choices) => {
    const mirrored = { ...choices, zones: null, mirrors: [...sizes.keys()] };
    return policyProblem(completePolicy(mirrored, sizes, "a"), sizes) ? choices : mirrored;
  };
  const shortLog = {
    logBytesMin: 0,
    nodeLogMs: 0,
    checkpointBytes: 1,
    batchBytesMax: 1,
    slotsInFlightMax: 16,
    chunkBytes: 1 << 20,
    partitionCallsMax: 8192,
  };
  return {
    takeovers: true,
    partitions: random.happens(0.8) ? setting.partitions.map(withMirrors) : setting.partitions,
    tuning: { ...setting.tuning, ...(random.happens(0.7) ? shortLog : {}) },
    chaosMs: 6000,
    ...(random.happens(0.7) ? fewFaults(setting) : {}),
  };
}

/** Clocks as far apart as the guarantees allow, and leadership that keeps passing between them. */
function towardExtremeClocks(random, setting) {
  const clockOf = () => ({
    rate: random.pick([0.955, 1.045]),
    offsetMs: random.pick([-200, 200]),
  });
  const operations = { ...setting.operations, handoff: 12 };
  return { clockOf, operations, operationEveryMs: 200, thinkMs: 100, callers: 4 };
}

/** Frequent handoffs whose messages come twice, the second time late. */
function towardRepeatedHandoffs(random, setting) {
  const messageFaults = { ...setting.messageFaults, duplication: 0.4, lateMsMax: random.pick([400, 2500]) };
  return { messageFaults, operations: { ...setting.operations, handoff: 12 }, operationEveryMs: 200, thinkMs: 100 };
}

/** Nodes that restart during rival elections, while late messages are still on their way to them. */
function towardRestarts(random, setting) {
  return {
    messageFaults: { ...setting.messageFaults, lateness: 0.2, duplication: 0.2, lateMsMax: 2500 },
    faults: { ...setting.faults, crash: 15 },
    triggerProbability: 0.4,
    operations: { ...setting.operations, elect: 12 },
    operationEveryMs: 200,
  };
}

/**
 * Leases between the nodes of one zone: two partitions that are mostly idle or read, so that their leases rest on old epochs,
 * with elections and handoffs beside a live leader, quick restarts, and proposals that come again late.
 */
function towardNodeLeases(random, setting) {
  const policy = { nodeFailures: 1, zoneFailures: 0, election: "leader-zone", reads: "lease", placement: "manual" };
  const names = ["p", "q"];
  return {
    names,
    partitions: names.map((match) => ({ match, ...policy, zones: null, mirrors: [] })),
    tuning: { ...setting.tuning, idleMs: random.pick([500, 1200]), leaseBaseMs: 100 },
    messageFaults: { loss: random.pick([0, 0.05]), duplication: 0.3, lateness: 0.03, lateMsMax: 1000 },
    faults: { crash: 3, pause: 1, isolate: 2, cut: 1, filter: 3 },
    faultEveryMs: random.pick([700, 2000]),
    restartMsMax: 100,
    operations: { handoff: 4, elect: 3 },
    operationEveryMs: random.pick([300, 1000]),
    callers: 2,
    readShares: [0.9, 1],
    thinkMs: random.pick([300, 1000]),
    destroys: 0,
    chaosMs: 8000,
  };
}

const isOneZone = ({ zones, names }) => zones.a >= 3 && Object.keys(zones).length === 1 && !names.includes("t");
const hasPeers = ({ zones }) => zones.a >= 3 || Object.keys(zones).length > 1;
const hasSteadyClocks = (setting) => hasPeers(setting) && !setting.isSkewed && !setting.stepsClocks;

/** Whether a node of another zone can take a partition over without its leader. */
function canFailOverFar({ zones, partitions }) {
  const largeZones = Object.values(zones).filter((size) => size >= 3).length;
  return partitions.some(({ nodeFailures, zoneFailures }) => zoneFailures > 0 || (nodeFailures > 0 && largeZones > 1));
}

/** `share` is the fraction that gets the bias, among the seeds that it `fits`. The first bias that is drawn applies. */
const biases = [
  { name: "takeovers", share: 0.4, fits: canFailOverFar, apply: towardTakeovers },
  { name: "clocks", share: 0.12, fits: hasSteadyClocks, apply: towardExtremeClocks },
  { name: "handoffs", share: 0.06, fits: hasPeers, apply: towardRepeatedHandoffs },
  { name: "restarts", share: 0.06, fits: hasPeers, apply: towardRestarts },
  { name: "leases", share: 0.3, fits: isOneZone, apply: towardNodeLeases },
];

export function withBias(random, setting) {
  const bias = biases.find(({ share, fits }) => fits(setting) && random.happens(share));
  return bias ? { ...setting, bias: bias.name, ...bias.apply(random, setting) } : setting;
}
