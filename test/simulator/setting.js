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

/** Draws policy choices that the zones can meet. With `redundant`, every partition survives the loss of any one node. */
export function drawPolicy(random, zones, redundant) {
  const names = Object.keys(zones);
  const sizes = new Map(Object.entries(zones));
  for (;;) {
    const allowed = random.happens(0.2) ? names.filter(() => random.happens(0.7)) : null;
    const choices = {
      nodeFailures: redundant ? 1 : random.pick([0, 1, 1, 1, 1, 2]),
      zoneFailures: random.pick([0, 0, 0, 1, 1, 2]),
      election: random.weighted({ "leader-zone": 6, delegate: 2, flexible: 1, majority: 1 }),
      placement: random.pick(["follow", "manual"]),
      reads: random.pick(["lease", "lease", "lease", "quorum"]),
      zones: allowed,
      mirrors: (allowed ?? names).filter(() => random.happens(0.15)),
    };
    if (!policyProblem(completePolicy(choices, sizes, names[0]), sizes)) return choices;
  }
}

/** Scales each weight at random, sometimes to 0. Without some kinds, the others combine in ways that an even mix seldom gives. */
function drawWeights(random, weights) {
  return Object.fromEntries(
    Object.entries(weights).map(([kind, weight]) => [kind, weight * random.pick([0, 1, 1, 3])]),
  );
}

/**
 * Half of the seeds change the members. Where every partition can do without any one node, one may lose its disk or die for
 * good. Some other seeds end with a zone that is abandoned.
 */
function drawMembers(random, zones, damages) {
  const sizes = Object.values(zones);
  const changes = random.pick([0, 0, 0, 1, 2, 3]);
  const mayLose = !damages && sizes.every((size) => size >= 3) && random.happens(changes > 0 ? 0.5 : 0.15);
  const loss = mayLose ? random.pick(["disk", "machine"]) : undefined;
  return {
    changes,
    kinds: { add: 2, remove: 2, replace: 3, addZone: 1, drain: 1.5, removeZone: 1.5 },
    loss,
    repairAfterMs: random.pick([Infinity, Infinity, 600, 2000]),
    abandons: changes === 0 && !loss && !damages && sizes.length > 1 && random.happens(0.15),
  };
}

export function drawSetting(random) {
  const setting = withBias(random, drawUniformly(random));
  const upgrade = { holds: random.pick(["never", "first", "first", "late"]) };
  const version = random.happens(0.2) ? fromFirstVersion : {};
  const changesRules = random.happens(0.15) && Object.keys(setting.zones).length > 1 && !setting.members.abandons;
  return { ...setting, upgrade, ...version, changesRules, workCost: drawWorkCost(random) };
}

/** The cluster begins at version 1, with every node on the older release, and is upgraded during the chaos. */
const fromFirstVersion = { clusterVersion: 1, startsOld: true };

/** Makes a seed an upgrade, and leaves out the faults that the first release is known not to survive. */
export function forFirstRelease(setting) {
  return { ...setting, ...fromFirstVersion, takeovers: false, stepsClocks: false, clones: false };
}

function drawUniformly(random) {
  const zones = random.pick(topologies);
  const damages = Object.values(zones).every((size) => size >= 3) && random.happens(0.2);
  const members = drawMembers(random, zones, damages);
  const isRedundant = damages || members.loss !== undefined;
  // The partition `t` is for expiry, locks and groups, whose revisions the checker's model knows nothing of.
  const names = random.pick(
    members.abandons ? [["p"], ["p", "q"]] : [["p"], ["p"], ["p"], ["p"], ["p"], ["p", "q"], ["p", "q"], ["t"], ["t"]],
  );
  const distances = new Map();
  const farMs = random.pick([10, 60, 200]);
  const heartbeatMs = random.pick([150, 250]);
  const isSkewed = random.happens(0.05);
  const stepsClocks = random.happens(names.includes("t") ? 0.4 : 0.1);
  return {
    zones,
    names,
    damages,
    isRedundant,
    isSkewed,
    stepsClocks,
    members,
    repairAfterMs: members.repairAfterMs,
    watchers: random.pick([0, 0, 0, 0, 1, 2]),
    backsUp: !members.abandons && names.includes("p") && random.happens(0.12),
    rttMs: (a, b) => distances.get(a + b) ?? distances.set(a + b, random.integer(farMs / 5, farMs)).get(a + b),
    partitions: names.map((match) => ({ match, ...drawPolicy(random, zones, isRedundant) })),
    syncMs: random.pick([0.5, 3, 20]),
    localMs: random.pick([0.2, 5]),
    payloadBytesMax: random.happens(0.03) ? 400 : 1 << 20,
    clockOf: () => ({
      rate: random.between(0.955, 1.045),
      // A node that compensates for a clock step measures it by its monotonic clock, whose drift adds to the offset.
      offsetMs: random.between(-1, 1) * (isSkewed ? 90_000 : stepsClocks ? 50 : 200),
    }),
    tuning: {
      heartbeatMs,
      remoteHeartbeatEvery: 3,
      downAfterMs: 2.5 * heartbeatMs,
      diskStuckMs: 700,
      giveUpMs: 1500,
      stallMs: 1500,
      idleMs: random.pick([1200, 2000]),
      leaseBaseMs: random.pick([100, 400, 1200]),
      slotsInFlightMax: random.pick([1, 3, 16]),
      batchBytesMax: random.pick([1, 1 << 20]),
      turnCostMax: random.pick([2000, 1 << 23, 1 << 23]),
      checkpointBytes: random.pick([1, 600, 1 << 20]),
      nodeCheckpointBytes: random.pick([2000, 1 << 26]),
      logBytesMin: random.pick([0, 0, 600, 1 << 20]),
      nodeLogBytes: random.pick([1, 8000, 1 << 26]),
      nodeLogMs: random.pick([0, 700, 4000]),
      chunkBytes: random.pick([60, 600, 1 << 20]),
      clientsMax: random.pick([1, 2, 4096, 4096]),
      partitionCallsMax: random.pick([3, 8192, 8192, 8192]),
      busyPartitionsMin: random.pick([1, 128]),
      rebalanceConcurrency: random.pick([1, 8]),
      watchHoldMs: 800,
      scrubPauseMs: 1500,
      historyBytes: random.pick([0, 1 << 20]),
    },
    isCreatedInChaos: random.happens(0.25),
    chaosMs: random.pick([2500, 4000, 6000]),
    messageFaults: {
      loss: random.pick([0, 0, 0.01, 0.05, 0.15]),
      duplication: random.pick([0, 0.03, 0.2]),
      lateness: random.pick([0, 0.03, 0.2]),
      lateMsMax: random.pick([30, 400, 2500]),
    },
    faultEveryMs: random.pick([250, 700, 2000]),
    triggerProbability: random.pick([0, 0.1, 0.4]),
    faults: drawWeights(random, {
      crash: 3,
      blackout: 1,
      stop: 1,
      pause: 2,
      isolate: 2,
      cut: 2,
      zone: 1,
      disk: 2,
      filter: 5,
    }),
    callers: random.integer(2, 4),
    thinkMs: random.pick([100, 300, 600]),
    operationEveryMs: random.pick([200, 400, 1000, Infinity]),
    operations: drawWeights(random, {
      move: 3,
      handoff: 2,
      elect: 3,
      leaderZone: 2,
      update: 1,
      collect: 0.3,
      verify: 0.3,
    }),
    destroys: random.pick([0, 0, 0.05]),
    clones: random.happens(0.2),
  };
}
