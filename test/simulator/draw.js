/** What a seed decides before its run begins: the topology, the policies, the tuning and the rates of faults. */
import { completePolicy, policyProblem } from "#dist/model/policy.js";
import { withBias } from "./biases.js";
import { drawWorkCost } from "./work.js";

const topologies = [
  { a: 1 },
  { a: 3 },
  { a: 3 },
  { a: 4 },
  { a: 5 },
  { a: 1, b: 1 },
  { a: 3, b: 3 },
  { a: 3, b: 3 },
  { a: 3, b: 3 },
  { a: 3, b: 1 },
  { a: 4, b: 3 },
  { a: 1, b: 1, c: 1 },
  { a: 1, b: 1, c: 1 },
  { a: 2, b: 1, c: 2 },
  { a: 3, b: 1, c: 1 },
  { a: 3, b: 3, c: 3 },
  { a: 1, b: 1, c: 1, d: 1 },
  { a: 1, b: 1, c: 1, d: 1, e: 1 },
];

/** Choices that the zones can meet. With `redundant`, every partition survives the loss of any one node. */
export function drawPolicy(chance, zones, redundant) {
  const names = Object.keys(zones);
  const sizes = new Map(Object.entries(zones));
  for (;;) {
    const allowed = chance.happens(0.2) ? names.filter(() => chance.happens(0.7)) : null;
    const choices = {
      nodeFailures: redundant ? 1 : chance.pick([0, 1, 1, 1, 1, 2]),
      zoneFailures: chance.pick([0, 0, 0, 1, 1, 2]),
      election: chance.weighted({ "leader-zone": 6, delegate: 2, flexible: 1, majority: 1 }),
      placement: chance.pick(["follow", "manual"]),
      reads: chance.pick(["lease", "lease", "lease", "quorum"]),
      zones: allowed,
      mirrors: (allowed ?? names).filter(() => chance.happens(0.15)),
    };
    if (!policyProblem(completePolicy(choices, sizes, names[0]), sizes)) return choices;
  }
}

/** Most seeds leave some kinds out altogether, so that the others meet in ways that an even mix would seldom give. */
function drawWeights(chance, weights) {
  return Object.fromEntries(
    Object.entries(weights).map(([kind, weight]) => [kind, weight * chance.pick([0, 1, 1, 3])]),
  );
}

/**
 * Half of the seeds change the members. Where every partition can do without any one node, one may lose its disk or die for
 * good. Some other seeds end with a zone that is abandoned.
 */
function drawMembers(chance, zones, damages) {
  const sizes = Object.values(zones);
  const changes = chance.pick([0, 0, 0, 1, 2, 3]);
  const mayLose = !damages && sizes.every((size) => size >= 3) && chance.happens(changes > 0 ? 0.5 : 0.15);
  const loss = mayLose ? chance.pick(["disk", "machine"]) : undefined;
  return {
    changes,
    kinds: { add: 2, remove: 2, replace: 3, addZone: 1, drain: 1.5, removeZone: 1.5 },
    loss,
    repairAfterMs: chance.pick([Infinity, Infinity, 600, 2000]),
    abandons: changes === 0 && !loss && !damages && sizes.length > 1 && chance.happens(0.15),
  };
}

export function drawSetting(chance) {
  const setting = withBias(chance, drawEvenly(chance));
  const upgrade = { holds: chance.pick(["never", "first", "first", "late"]) };
  const version = chance.happens(0.2) ? fromFirstVersion : {};
  const changesRules = chance.happens(0.15) && Object.keys(setting.zones).length > 1 && !setting.members.abandons;
  return { ...setting, upgrade, ...version, changesRules, workCost: drawWorkCost(chance) };
}

/** The cluster begins at version 1, with every node on the older release, and is upgraded during the chaos. */
const fromFirstVersion = { clusterVersion: 1, startsOld: true };

/** Makes a seed an upgrade, and leaves out the faults that the first release is known not to survive. */
export function forFirstRelease(setting) {
  return { ...setting, ...fromFirstVersion, takeovers: false, stepsClocks: false, clones: false };
}

function drawEvenly(chance) {
  const zones = chance.pick(topologies);
  const damages = Object.values(zones).every((size) => size >= 3) && chance.happens(0.2);
  const members = drawMembers(chance, zones, damages);
  const isRedundant = damages || members.loss !== undefined;
  // The partition `t` is for expiry, locks and groups, whose revisions the checker's model knows nothing of.
  const names = chance.pick(
    members.abandons ? [["p"], ["p", "q"]] : [["p"], ["p"], ["p"], ["p"], ["p"], ["p", "q"], ["p", "q"], ["t"], ["t"]],
  );
  const distances = new Map();
  const farMs = chance.pick([10, 60, 200]);
  const heartbeatMs = chance.pick([150, 250]);
  const isSkewed = chance.happens(0.05);
  const stepsClocks = chance.happens(names.includes("t") ? 0.4 : 0.1);
  return {
    zones,
    names,
    damages,
    isRedundant,
    isSkewed,
    stepsClocks,
    members,
    repairAfterMs: members.repairAfterMs,
    watchers: chance.pick([0, 0, 0, 0, 1, 2]),
    backsUp: !members.abandons && names.includes("p") && chance.happens(0.12),
    rttMs: (a, b) => distances.get(a + b) ?? distances.set(a + b, chance.integer(farMs / 5, farMs)).get(a + b),
    partitions: names.map((match) => ({ match, ...drawPolicy(chance, zones, isRedundant) })),
    syncMs: chance.pick([0.5, 3, 20]),
    localMs: chance.pick([0.2, 5]),
    payloadBytesMax: chance.happens(0.03) ? 400 : 1 << 20,
    clockOf: () => ({
      rate: chance.between(0.955, 1.045),
      // A node that takes up a step measures it by its monotonic clock, whose drift adds to the offset.
      offsetMs: chance.between(-1, 1) * (isSkewed ? 90_000 : stepsClocks ? 50 : 200),
    }),
    tuning: {
      heartbeatMs,
      remoteHeartbeatEvery: 3,
      downAfterMs: 2.5 * heartbeatMs,
      diskStuckMs: 700,
      giveUpMs: 1500,
      stallMs: 1500,
      idleMs: chance.pick([1200, 2000]),
      leaseBaseMs: chance.pick([100, 400, 1200]),
      slotsInFlightMax: chance.pick([1, 3, 16]),
      batchBytesMax: chance.pick([1, 1 << 20]),
      turnCostMax: chance.pick([2000, 1 << 23, 1 << 23]),
      checkpointBytes: chance.pick([1, 600, 1 << 20]),
      nodeCheckpointBytes: chance.pick([2000, 1 << 26]),
      logBytesMin: chance.pick([0, 0, 600, 1 << 20]),
      chunkBytes: chance.pick([60, 600, 1 << 20]),
      clientsMax: chance.pick([1, 2, 4096, 4096]),
      partitionCallsMax: chance.pick([3, 8192, 8192, 8192]),
      busyPartitionsMin: chance.pick([1, 128]),
      rebalanceConcurrency: chance.pick([1, 8]),
      watchHoldMs: 800,
      scrubPauseMs: 1500,
      historyBytes: chance.pick([0, 1 << 20]),
    },
    isBornInChaos: chance.happens(0.25),
    chaosMs: chance.pick([2500, 4000, 6000]),
    weather: {
      loss: chance.pick([0, 0, 0.01, 0.05, 0.15]),
      duplication: chance.pick([0, 0.03, 0.2]),
      lateness: chance.pick([0, 0.03, 0.2]),
      lateMsMax: chance.pick([30, 400, 2500]),
    },
    faultEveryMs: chance.pick([250, 700, 2000]),
    ambush: chance.pick([0, 0.1, 0.4]),
    faults: drawWeights(chance, {
      crash: 3,
      blackout: 1,
      stop: 1,
      pause: 2,
      isolate: 2,
      cut: 2,
      zone: 1,
      disk: 2,
      sieve: 5,
    }),
    callers: chance.integer(2, 4),
    thinkMs: chance.pick([100, 300, 600]),
    orderEveryMs: chance.pick([200, 400, 1000, Infinity]),
    orders: drawWeights(chance, { move: 3, handoff: 2, elect: 3, leaderZone: 2, update: 1, collect: 0.3, verify: 0.3 }),
    destroys: chance.pick([0, 0, 0.05]),
    clones: chance.happens(0.2),
  };
}
