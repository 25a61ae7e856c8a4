import { abandonZone } from "./abandonment.js";
import { ReleasedNode } from "./adapters/released.js";
import { BackupChains } from "./backup-chains.js";
import { Backups } from "./backups.js";
import { ClockSteps } from "./clock-steps.js";
import { startErasures } from "./erasures.js";
import { withEverydayCalls } from "./everyday-calls.js";
import { OneRequests, withOneRequests } from "./one-requests.js";
import { startFeeds } from "./feeds.js";
import { MembershipChanges } from "./membership-changes.js";
import { Takeovers } from "./takeovers.js";
import { startTenants } from "./tenants.js";
import { Clones } from "./clones.js";
import { TtlUsers } from "./ttl-users.js";
import { Transfers, withTransfers } from "./transfers.js";
import { Upgrade } from "./upgrades.js";
import { Violation } from "./violation.js";
import { startWatchers } from "./watchers.js";
import { RandomSource } from "./random-source.js";
import { drawSetting, forFirstRelease } from "./setting.js";
import { History } from "./history.js";
import { withHosts } from "./hosts.js";
import { IdleUsers, withIdlePartitions } from "./idle-partitions.js";
import { LivenessCheck } from "./liveness.js";
import { Nemesis } from "./nemesis.js";
import { probeCalls } from "./probes.js";
import { QueueUsers, withQueues } from "./queues.js";
import { RedisUsers, withRedis } from "./redis-users.js";
import { startResenders } from "./resenders.js";
import { RuleChanges } from "./rules.js";
import { startSignUps } from "./sign-ups.js";
import { throttleLinks, withSlowLinks } from "./slow-links.js";
import { Workload } from "./workload.js";
import { World } from "./world.js";

/** Each adds its part to the setting of some seeds. */
const additions = [
  withSlowLinks,
  withHosts,
  withTransfers,
  withEverydayCalls,
  withOneRequests,
  withRedis,
  withQueues,
  withIdlePartitions,
];
const firstWrite = { type: "txn", checks: [], ops: [{ op: "put", key: "k1", value: "first" }] };

/** Runs one seed. Returns the counts of its events, and `failure` if a check or an invariant of the node broke. */
export function runSeed(seed, trace) {
  const drawn = drawSetting(new RandomSource(-seed));
  const setting = ReleasedNode.isLoaded
    ? forFirstRelease(drawn)
    : additions.reduce((sofar, add) => add(sofar, seed), drawn);
  trace?.(`seed ${seed}: ${JSON.stringify(setting)}`);
  let world;
  try {
    world = new World({ ...setting, seed, trace });
    const history = new History(world);
    for (const name of setting.isCreatedInChaos ? [] : setting.names) history.wait(world.clients[0], name, firstWrite);
    const idleUsers = setting.idleNames ? new IdleUsers(world, setting, history) : undefined;
    const workload = new Workload(world, setting, history);
    throttleLinks(world, setting);
    const nemesis = new Nemesis(world, setting);
    const changes = new MembershipChanges(world, setting);
    const backups = setting.backsUp ? new Backups(world, history) : undefined;
    world.clockSteps = setting.stepsClocks ? new ClockSteps(world) : undefined;
    const ttlUsers = setting.names.includes("t") ? new TtlUsers(world, setting) : undefined;
    const takeovers = setting.takeovers ? new Takeovers(world, setting, history) : undefined;
    const upgrade = setting.startsOld ? new Upgrade(world, setting) : undefined;
    const watchers = startWatchers(world, setting);
    const clones = setting.clones ? new Clones(world) : undefined;
    const rules = setting.changesRules ? new RuleChanges(world, setting, history) : undefined;
    const resenders = startResenders(world, setting, history, seed);
    const chains = seed % 4 === 1 && !setting.members.abandons ? new BackupChains(world, history) : undefined;
    const transfers = setting.transfers ? new Transfers(world) : undefined;
    const oneRequests = setting.oneRequests ? new OneRequests(world) : undefined;
    const redis = setting.redis ? new RedisUsers(world) : undefined;
    const queues = setting.queues ? new QueueUsers(world, setting) : undefined;
    const erasures = startErasures(world, setting, seed);
    const tenants = startTenants(world, setting, seed);
    const signUps = startSignUps(world, setting, history, seed);
    const feeds = startFeeds(world, setting, seed);
    world.run(setting.chaosMs);
    idleUsers?.stop();
    feeds?.stop();
    signUps?.stop();
    tenants?.stop();
    erasures?.stop();
    transfers?.stop();
    queues?.stop();
    oneRequests?.stop();
    redis?.stop();
    chains?.stop();
    resenders?.stop();
    for (const actor of [workload, rules, world.clockSteps, backups, clones, ttlUsers, takeovers, upgrade])
      actor?.stop();
    world.trace?.("nemesis", "stops");
    if (setting.members.abandons) abandonZone(world, nemesis, history, signUps);
    const names = [...setting.names, ...(setting.idleNames ?? []), ...(signUps?.names ?? [])];
    new LivenessCheck(world, nemesis, history).check(names, { changes, transfers, queues, redis, backups, watchers });
    signUps?.check(nemesis, changes);
    oneRequests?.check();
    upgrade?.check(nemesis, changes);
    erasures?.check(nemesis, changes);
    // The scrub reads every copy, so a check that is too strict would soon take whole partitions away.
    if (!setting.damages && world.counts.copy_damaged) throw new Violation("a whole copy is taken for damaged");
    history.check();
    ttlUsers?.check();
    for (const watcher of watchers) watcher.check(history);
    tenants?.check(nemesis);
    feeds?.check(names, nemesis, history);
    return { counts: world.counts };
  } catch (failure) {
    return { counts: world?.counts ?? {}, failure };
  }
}

export function addCounts(total, counts) {
  for (const [name, times] of Object.entries(counts)) total[name] = (total[name] ?? 0) + times;
}

/** Runs `count` seeds from `first`, `step` apart, and adds up what they give. */
export function runSeeds(first, count, { step = 1, failuresMax = Infinity } = {}) {
  const summary = { seeds: 0, counts: {}, probes: {}, failures: [] };
  for (let seed = first; summary.seeds < count && summary.failures.length < failuresMax; seed += step) {
    const { counts, failure } = runSeed(seed);
    summary.seeds++;
    addCounts(summary.counts, counts);
    addCounts(summary.probes, probeCalls());
    if (failure) summary.failures.push({ seed, kind: failure.name, message: failure.message });
  }
  return summary;
}
